"""What a failed setup quotes, with the real npm and pip. Neither has a registry to ask."""

import json
import subprocess

import pytest

from tasks.workspace.setup import SetupFailed
from tasks.workspace.setup_errors import cause_in
from tests.support.npm import BIN


def package(**fields):
    return f"echo '{json.dumps(fields)}' >package.json"


BROKEN_BUILD = """
printf '[build-system]\\nrequires=[]\\nbuild-backend="b"\\nbackend-path=["."]' >pyproject.toml
echo 'def get_requires_for_build_wheel(c): raise OSError("pg_config not found")' >b.py
"""
FAILURES = {
    "npm ci": "can only install with an existing package-lock.json",
    f"{package()}; npm run build": 'Missing script: "build"',
    "echo '{,}' >package.json; npm install": "Invalid package.json",
    f"{package(scripts={'prepare': 'node gone.js'})}; npm install": "Error: Cannot find module",
    f"{package(scripts={'prepare': 'echo No luck; false'})}; npm install": "said: No luck",
    "python -m pip install absent": "No matching distribution found for absent",
    "echo a=1 >r.txt; python -m pip install -r r.txt": "Invalid requirement: 'a=1'",
    f"{BROKEN_BUILD} python -m pip install .": "OSError: pg_config not found",
}


@pytest.mark.parametrize("script", FAILURES, ids=FAILURES.values())
def test_the_cause_is_quoted_rather_than_the_advice(script, tmp_path):
    env = {"PATH": f"{BIN}:/usr/bin:/bin", "HOME": str(tmp_path), "PIP_NO_INDEX": "1"}
    env |= {"npm_config_offline": "true", "npm_config_update_notifier": "false"}
    done = subprocess.run(
        ["bash", "-c", f"exec 2>&1\n{script}"],
        cwd=tmp_path,
        env=env,
        capture_output=True,
        text=True,
    )
    assert done.returncode
    cause = cause_in("\n".join(filter(str.strip, done.stdout.splitlines())))
    assert FAILURES[script] in cause
    assert "_logs" not in cause


def test_a_task_shows_the_cause_and_not_npms_log(project):
    project.configure(setup_script="npm ci --offline --no-update-notifier")
    with pytest.raises(SetupFailed, match=r"exit code 1\. It said: .* existing package-lock\.json"):
        project.start()
