"""What goes into a commit besides its files: its message, and the repository's rules."""
