"""Finding one's way to a task: notifications, All Repositories and the switcher."""
