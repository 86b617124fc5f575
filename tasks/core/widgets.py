"""Attributes that form widgets share."""

CODE_INPUT_ATTRS = {"class": "mono", "spellcheck": "false", "autocomplete": "off"}
