"""The settings, pages and API for what sandboxes may reach. See docs/network.md."""
