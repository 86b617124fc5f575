"""One file that holds a whole home. docs/backups.md describes its format."""
