"""Attributes that form widgets share."""

CODE = {"class": "mono", "spellcheck": "false", "autocomplete": "off"}
