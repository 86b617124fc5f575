"""Work other than a turn that needs the work tree to itself. Each kind has one module."""
