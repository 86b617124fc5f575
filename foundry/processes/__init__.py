"""The processes of a server, and the supervisor that `foundry serve` runs them under."""
