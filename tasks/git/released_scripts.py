"""Released constants that hold parts of scripts. Foundry's own scripts `source` the files."""

from sandboxes.scripts import read_script

COMPARE = read_script(__file__, "compare")
ENTER_CHECKOUT = read_script(__file__, "enter_checkout")
ENTER_GIT_DIR = read_script(__file__, "enter_git_dir")
HAS_MARKERS = read_script(__file__, "has_markers")
KEEP = read_script(__file__, "keep_checkpoint")
LEFT_OUT = read_script(__file__, "list_unreadable")
MERGE_BASE = read_script(__file__, "merge_base")
NEW_MARKERS = read_script(__file__, "new_markers")
READ_TREE = read_script(__file__, "read_tree")
WRITE_TREE = read_script(__file__, "write_tree")
