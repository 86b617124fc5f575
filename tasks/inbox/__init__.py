"""The pages for finding a task: Notifications, All Repositories and the switcher."""
