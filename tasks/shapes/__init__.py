"""The shapes of the JSON that the models store. See docs/stored-data.md."""
