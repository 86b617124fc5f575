import foundry  # noqa: F401 (installs the hook for released names)
