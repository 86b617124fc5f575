"""What a failed setup quotes, with the real npm and pip, and from other installers' output."""

import json
import subprocess
from pathlib import Path

import pytest

from tasks.detection.draft import NAME_FAILING_LINE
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


OUTPUTS = Path(__file__).with_name("installer_outputs.txt").read_text().split("\n=== ")[1:]


@pytest.mark.parametrize("case", OUTPUTS, ids=lambda case: case[:30])
def test_other_installers_are_quoted_without_their_advice(case):
    words, _, output = case.partition("\n")
    cause = cause_in(f"Earlier output\n{output}")
    assert words in cause
    assert not any(advice in cause for advice in ("Earlier", "help:", "hint:", "--prefer-source"))


def test_an_error_that_the_script_got_past_is_not_quoted():
    log = "error: optional part failed\n  cause: absent\nGoing on\nNo database"
    assert cause_in(log) == "Its last line was: No database"


def test_the_failing_line_is_named_inside_a_subshell_too(project):
    script = f"{NAME_FAILING_LINE}\n(\n  cd /\n  absent-tool --frozen\n)"
    project.configure(setup_script=script, keep_exports=True)
    with pytest.raises(SetupFailed) as failed:
        project.start()
    assert str(failed.value).split("\n") == [
        "The setup script failed with exit code 127. It stopped at line 4: absent-tool --frozen",
        "It said: absent-tool: command not found",
        "The script has to install absent-tool first, or put it on PATH.",
    ]


@pytest.mark.parametrize("keep_exports", [False, True])
def test_a_failure_in_a_function_names_the_line_that_called_it(project, keep_exports):
    script = f'{NAME_FAILING_LINE}\nget() {{\n  test "$1" = a\n}}\nget a\nfalse || get b'
    project.configure(setup_script=script, keep_exports=keep_exports)
    with pytest.raises(SetupFailed, match=r"It stopped at line 6: get b$"):
        project.start()


# What each prints when a proxy answers its CONNECT with 403.
REFUSED = {
    "pip": "WARNING: Retrying (Retry(total=0, connect=None, read=None, redirect=None, status=None))"
    " after connection broken by 'ProxyError('Cannot connect to proxy.', OSError('Tunnel connection"
    " failed: 403 Forbidden'))': /simple/uv/\nERROR: No matching distribution found for uv",
    "uv": "error: Request failed after 3 retries in 9.9s\n  cause: tunnel error: unsuccessful",
    "earlier uv": "error: Failed to fetch: `https://a.example/`\n  Caused by: unsuccessful tunnel",
    "npm": "npm error code E403\nnpm error 403 403 Forbidden - GET https://example.com/a",
    "pnpm": " ERR_PNPM_FETCH_403  GET https://example.com/a: Forbidden - 403",
    "curl": "curl: (22) The requested URL returned error: 403",
    "git": "fatal: unable to access 'https://example.com/': CONNECT tunnel failed, response 403",
}


@pytest.mark.parametrize("log", REFUSED.values(), ids=REFUSED)
def test_a_refused_download_points_to_the_network_tab(log):
    assert "refused a download. The task’s Network tab" in cause_in(log, own_network=True)
    assert "Network" not in cause_in(log)
    passed = f"{log}\nWarning: node 18 could not be installed. Going on with 20.\nNo database"
    assert "Network" not in cause_in(passed, own_network=True)
