"""Work other than a turn that needs the work tree to itself. `kinds` says how to add a kind."""
