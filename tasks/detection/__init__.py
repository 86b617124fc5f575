"""Suggests a repository's setup from its files. Nothing here runs the suggestion or saves it."""
