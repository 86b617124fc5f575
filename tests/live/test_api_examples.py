"""The examples in docs/api.md, as they are written."""

import os
import re
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.repositories import git, make_repository

PAGE = Path(__file__).parents[2] / "docs/api.md"


@pytest.mark.skipif(not all(map(shutil.which, ["curl", "jq"])), reason="They need curl and jq.")
def test_the_examples_work(site, tmp_path):
    examples = PAGE.read_text().partition("\n## Examples\n")[2].partition("\n## ")[0]
    script = "\n".join(re.findall(r"```sh\n(.*?)```", examples, re.DOTALL))
    remote = make_repository(tmp_path / "app", {"README.md": "# App\n"}, bare=True)
    environment = {
        "PATH": os.environ["PATH"],
        "FOUNDRY_URL": site.url,
        "FOUNDRY_TOKEN": site.owner.token,
        "REPOSITORY": str(remote),
        "DESCRIPTION": 'Say "hi" [[write hello.txt hi]] [[say I wrote it.]]',
    }
    with (
        (output := tmp_path / "output").open("w") as file,
        subprocess.Popen(
            ["bash", "-euc", script],
            cwd=tmp_path,
            env=environment,
            stdout=file,
            stderr=file,
            start_new_session=True,
        ) as shell,
    ):
        try:
            assert shell.wait() == 0, output.read_text()
        finally:
            # The curl that streams ends only when it next has something to write.
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)

    for printed in ("I wrote it.", "+hi\n", '"notes.txt"', "Pushed ", "owner@example.com"):
        assert printed in output.read_text()
    (branch,) = set(git(remote, "branch", "--format=%(refname:short)").split()) - {"main"}
    assert git(remote, "show", f"{branch}:hello.txt") == "hi"
    assert (
        site.owner.get(f"/orgs/{site.slug}/tasks?branch={branch}")["items"][0]["status"]
        == "archived"
    )
    assert "Nightly" not in str(site.owner.get("/me/tokens"))
