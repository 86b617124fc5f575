"""The suites that hold the local provider to its promises, run on Docker and on a swarm."""
