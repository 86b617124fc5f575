CODE = {"class": "mono", "spellcheck": "false", "autocomplete": "off"}
