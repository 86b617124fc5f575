"""The suggested PostgreSQL, in real sandboxes that share the host's network."""

from pathlib import Path

import pytest

from sandboxes.actions import start_sandbox, stop_sandbox
from sandboxes.daemon import shell_of
from tasks.core.recipes import recipe_for
from tasks.detection.databases import WAIT_FOR_POSTGRESQL
from tasks.environment.suggested import accept_suggestion, current_offer
from tasks.services.running import connect
from tests.support.repositories import push_commit
from tests.tasks.environment.conftest import needs_isolation


def ask(started, statement):
    connect(started.task)
    script = f'{WAIT_FOR_POSTGRESQL} >&2 && psql -At "$DATABASE_URL" -c "$0"'
    argv = ["bash", "-c", script, statement]
    env = recipe_for(started.task).surroundings.environment
    result = shell_of(started.link.sandbox).run(argv, env=env, timeout=90)
    return result.stdout.decode().strip() or result.stderr


@needs_isolation
@pytest.mark.skipif(not Path("/usr/lib/postgresql").exists(), reason="PostgreSQL is not installed.")
def test_each_task_has_its_own_on_no_port_and_it_survives_a_kill(project, owner):
    manifest = '{"dependencies": {"pg": "file:vendor/pg"}}'
    files = {"package.json": manifest, "vendor/pg/package.json": "{}", ".npmrc": "offline=true"}
    push_commit(project.path, files)
    project.start()
    accept_suggestion(project.repository, current_offer(project.repository).id, by=owner)
    first, second = project.start(), project.start()

    assert ask(first, "CREATE TABLE kept AS SELECT 7") == "SELECT 1"
    assert "does not exist" in ask(second, "TABLE kept")
    assert ask(first, "SELECT current_setting('listen_addresses') = ''") == "t"
    assert first.sh("git status --short") == ""

    stop_sandbox(first.link.sandbox)
    start_sandbox(first.link.sandbox)
    # The pid that the killed server left is now that of a process that lives.
    first.sh("sed -i '1s/.*/1/' ~/.local/share/postgres/postmaster.pid")
    assert ask(first, "TABLE kept") == "7"
