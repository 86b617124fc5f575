"""An empty SQLite database with every migration applied. Copying it saves seconds of migrating."""

import hashlib
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path

import django
from django.apps import apps
from django.conf import settings
from filelock import FileLock

NAME = "foundry.sqlite3"


def copy_migrated_database(home):
    """A home that has a database keeps it."""
    if not (database := Path(home, NAME)).exists():
        database.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        shutil.copyfile(_template(), database)


@cache
def _template():
    """Kept beside Foundry's own tools, and made again when a migration changes."""
    path = Path(settings.FOUNDRY_TOOLS, "test-databases", f"{_fingerprint()}.sqlite3")
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(".lock")):
        if not path.exists():
            with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as home:
                command = [sys.executable, "-P", "-m", "foundry", "migrate", "--skip-checks", "-v0"]
                environment = {"FOUNDRY_HOME": home, "PATH": os.environ["PATH"]}
                subprocess.run(command, env=environment, check=True)
                with closing(sqlite3.connect(Path(home, NAME))) as database:
                    database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                Path(home, NAME).rename(path)
    return path


def _fingerprint():
    digest = hashlib.sha256(f"{django.__version__} {sqlite3.sqlite_version}".encode())
    for app in apps.get_app_configs():
        for file in sorted(Path(app.path).glob("migrations/*.py")):
            digest.update(f"{app.label}/{file.name}".encode() + file.read_bytes())
    return digest.hexdigest()[:16]
