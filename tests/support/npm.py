"""Pinned npm packages that only the tests need, kept beside Foundry's own tools."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from django.conf import settings
from filelock import FileLock

BIN = Path(sys.executable).parent


def installed(name, package, keep=lambda folder: None):
    """The folder `name` in FOUNDRY_TOOLS. `keep` may cut a fresh install down to what is needed."""
    folder = Path(settings.FOUNDRY_TOOLS, name)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_name(f".{name}.lock")):
        if not folder.exists():
            with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as drafts:
                draft = Path(drafts, name)
                options = ["--silent", "--ignore-scripts", "--no-audit", "--prefix", draft]
                path = {"PATH": f"{BIN}:{os.environ['PATH']}"}
                command = [BIN / "npm", "install", *options, package]
                subprocess.run(command, env=os.environ | path, check=True)
                keep(draft)
                draft.rename(folder)
    return folder
