"""Today's code against each release. docs/upgrades.md says what is promised."""
