"""What every feature of a task needs: access, locks, status, shared reads and the usage ledger."""
