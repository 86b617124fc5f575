"""Sessions and messages, and a turn from its start to its finish. See docs/turns.md."""
