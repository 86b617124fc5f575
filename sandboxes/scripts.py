"""Reads the shell scripts that Foundry runs in sandboxes. `make lint` checks them all."""

import re
from pathlib import Path

# A line such as `source ./enter_git_dir.sh`.
SOURCE = re.compile(r"^[ \t]*source (\.\.?/[\w./]+\.sh)\n", re.MULTILINE)


def read_script(module_file: str, name: str) -> str:
    """The text of `scripts/<name>.sh` beside a module. Pass the module's `__file__`.

    A sandbox gets the text and not the file, so the scripts that it sources are copied into it.
    """
    return _read(Path(module_file).with_name("scripts") / f"{name}.sh")


def _read(path: Path) -> str:
    return SOURCE.sub(lambda line: _read(path.parent / line[1]), path.read_text("utf-8"))
