"""With `keep_exports`, what the setup script exports or activates lasts."""

import pytest
from django.urls import reverse

from sandboxes.actions import destroy_sandbox, equip, start_sandbox, stop_sandbox
from sandboxes.daemon import shell_of
from sandboxes.providers.environment import proxy_variables
from tasks.commits.rules import git_hooks
from tasks.core.exports import Exports
from tasks.core.recipes import recipe_for, recipe_of
from tasks.environment.actions import configure_environment, trust_fork
from tasks.models import PreparedSandbox, Setup, SetupCache
from tasks.terminal.actions import open_shell
from tasks.transcript.masking import mask_of
from tasks.turns.conversations import conversation_with, keys_of
from tasks.workspace.prewarm import request_prewarm
from tasks.workspace.setup import SetupFailed, SetupRun
from tests.sandboxes.test_terminal import converse
from tests.support.jobs import drain
from tests.support.tasks import fresh
from tests.tasks.environment.conftest import needs_isolation
from tests.tasks.workspace.test_adoption import create

TOOL = "mkdir ~/tools; printf '#!/bin/sh\\necho tool $A' >~/tools/tool; chmod +x ~/tools/tool"
SCRIPT = f"{TOOL}\nexport PATH=~/tools:$PATH A=kept; unset LANG COLOUR"
SHOW = 'echo "$(tool) ${LANG-gone} ${COLOUR-gone}."'


def run_setup(project, sandbox, script):
    project.configure(setup_script=script, keep_exports=True)
    run = SetupRun(shell_of(sandbox), recipe_of(project.repository))
    run(lambda lines: None)
    return run


def show(task, source=SHOW):
    shell = shell_of(task.sandboxes.get(active=True).sandbox)
    env = recipe_for(task).surroundings.environment
    return shell.run(["bash", "--norc", "-c", source], env=env).stdout.decode().strip()


def test_exports_are_found_however_the_script_ends(project, sandbox):
    scripts = [
        "export A=1; cd /; exit 0; export A=2",
        "trap 'echo own' EXIT; export A=1",
        "trap 'echo own' EXIT; leave() { export A=1; true || exit 3; exit; }; leave",
        "export A=1; trap - EXIT; exec true",
        "exec 3>/dev/null; export A=1; echo >&3; builtin exit",
        "export A=1; (export A=2; exit 0); B=3; (export A=4; exec true)",
        'set -aux; A=1; [ "${BASH_SOURCE[0]}" = "$0" ] && [ $# = 0 ]',
        "eval \"$(echo 'export A=1')\"; IFS=1; set -C",
        "#!/bin/sh\nset -eu; trap : EXIT; export A=1; exit 0",
        "#!/bin/sh -\ntrap : EXIT; export A=1; exec true",
        "#! /usr/bin/env bash\nfalse; export A=1",
        "#!/usr/bin/env -S bash -eu\nexport A=1",
    ]
    for script in scripts:
        run = run_setup(project, sandbox, script)
        assert run.exports.values == {"A": "1"}, script
        assert run.log.count("own\n") == script.count("echo own")
        assert "foundry_" not in run.log.lower()
    assert "not for bash or sh" in run_setup(project, sandbox, "#!/usr/bin/env node\n1").log


def test_a_script_fails_as_it_does_without_keeping(project, sandbox):
    failures = {
        "export A=1; false; exit 0": "code 1",
        "trap : EXIT; exit 7": "code 7",
        "set +e; (exit 4); exit": "code 4",
        "#!/bin/sh\n(exit 5)": "code 5",
        "#!/bin/bash -e\nfalse\ntrue": "code 1",
        "\nmissing": r"line 2\.\s.*missing: command not found",
        "export A=$(printf %070000d 0)": "more than can be kept",
        "for n in {1..501}; do export A$n=; done": "500 variables",
    }
    for script, words in failures.items():
        with pytest.raises(SetupFailed, match=words):
            run_setup(project, sandbox, script)
    assert shell_of(sandbox).run(["sh", "-c", "ls $TMPDIR/*/before $TMPDIR/*/after"]).stdout == b""


def test_what_foundry_depends_on_is_not_kept(project, sandbox):
    run = run_setup(project, sandbox, "export HOME=/x GIT_DIR=/x PATH=/only A=$'\\xff' PS1=x")
    assert list(run.exports.values) == ["PATH"]
    assert run.exports.values["PATH"].startswith(f"/only:{shell_of(sandbox).home}/.local/bin:")
    assert run.log.splitlines() == [
        "Kept for later commands: PATH.",
        "Not kept, because Foundry and the agents depend on them: GIT_DIR, HOME.",
        "Not kept, because they are not UTF-8: A.",
    ]


def test_a_virtual_environment_is_activated_unless_the_script_chose(project, sandbox):
    venv = f"{shell_of(sandbox).workspace}/.venv"
    make = "mkdir -p .venv/bin; touch .venv/pyvenv.cfg; ln -s /bin/true .venv/bin/python; cd /"
    values = run_setup(project, sandbox, make).exports.values
    assert (values["VIRTUAL_ENV"], values["PATH"].split(":")[0]) == (venv, f"{venv}/bin")
    assert run_setup(project, sandbox, "export VIRTUAL_ENV=").exports.values == {"VIRTUAL_ENV": ""}


@needs_isolation
def test_they_hold_from_the_cache_after_a_sleep_and_in_a_terminal(project, owner):
    project.set(COLOUR="red")
    project.configure(setup_script=SCRIPT, keep_exports=True)
    first, second = project.start(), project.start()
    assert ("setup" in first.steps, "setup" in second.steps) == (True, False)
    stop_sandbox(sandbox := second.link.sandbox)
    start_sandbox(sandbox)
    assert show(first.task) == show(second.task) == "tool kept gone gone."
    assert git_hooks(second.task).env["A"] == "kept"

    terminal = open_shell(second.task, sandbox, by=owner)
    keys = f"{SHOW}\nA=own\n{SHOW}\n".encode()
    assert b"tool kept gone gone." in converse(sandbox, terminal, keys, b"tool own gone gone")

    project.set(COLOUR="blue")
    assert show(second.task) == "tool kept gone blue."
    configure_environment(project.repository, keep_exports=False, by=owner)
    assert show(second.task) == "C.UTF-8 blue."
    assert not SetupCache.objects.exists()
    destroy_sandbox(sandbox)
    assert fresh(sandbox).sealed_exports == ""


@needs_isolation
def test_an_agent_that_was_started_ahead_is_reused(project, owner, settings):
    def is_reused(task):
        session, sandbox = task.sessions.get(), task.sandboxes.get().sandbox
        conversation = conversation_with(
            session, sandbox, shell_of(sandbox), keys_of(session, owner)
        )
        return show(task) == "tool kept gone gone." and conversation.watch() is not None

    settings.FOUNDRY_OPENAI_API_KEY = "never-used"
    equip("codex", "", lambda line: None)
    project.configure(setup_script=SCRIPT, keep_exports=True)
    request_prewarm(project.repository, agent="codex", by=owner)
    drain()
    sandbox, prewarmed = PreparedSandbox.objects.get().sandbox, create(project)
    drain()
    cached = create(project)
    drain()
    assert prewarmed.sandbox == sandbox
    assert is_reused(prewarmed.task)
    assert is_reused(cached.task)


def test_a_fork_has_them_only_while_it_is_trusted(project, owner):
    project.configure(setup_script="export A=kept", keep_exports=True)
    fork = project.start(fork_ref="refs/pull/1/head", branch="main")
    assert show(fork.task, "echo $A") == ""
    trust_fork(fork.task, by=owner)
    assert show(fork.furnish().task, "echo $A") == "kept"
    fork.task.known_commits.append("c" * 40)
    assert show(fork.task, "echo $A") == ""


def test_exports_that_come_from_a_secret_are_masked(project, settings):
    settings.FOUNDRY_SETUP_CACHE_HOURS = 0
    project.set(TOKEN="hunter2/hunter2", secret=True)
    script = """
        export LOGIN=$(printf 'me:%s' "$TOKEN" | base64) LINK=x/${TOKEN/\\//%2F}
        export TOKEN=$(rev <<<"$TOKEN") PGPASSWORD=postgres
        echo $LOGIN
    """
    project.configure(setup_script=script, keep_exports=True)
    started = project.start()
    said = show(started.task, "echo $LOGIN $LINK $TOKEN hunter2/hunter2 $PGPASSWORD")
    assert said.split()[1:3] == ["x/hunter2%2Fhunter2", "2retnuh/2retnuh"]
    for mask in (git_hooks(started.task).mask, mask_of(started.task)):
        assert mask(said) == "[secret] [secret] [secret] [secret] postgres"
    assert Setup.objects.get().log.startswith("[secret]\n")
    assert "hunter2" not in fresh(started.link.sandbox).sealed_exports


def test_exports_that_were_sealed_with_another_key_are_passed_over():
    assert Exports.unseal("of another key").values == {}


def test_a_proxy_in_an_export_follows_the_network(project, settings):
    def values(*, own_network):
        given = recipe_of(project.repository).surroundings
        return exports.added_to(given, own_network=own_network).environment

    then = proxy_variables(own_network=True)
    kept = {
        "A": "1",
        "YARN_PROXY": then["https_proxy"],
        "NO_PROXY": "db",
        "JAVA_TOOL_OPTIONS": f"{then['JAVA_TOOL_OPTIONS']} -Xmx1g",
    }
    exports = Exports(kept, proxy=then)
    assert values(own_network=True) == kept
    assert values(own_network=False) == {"A": "1", "JAVA_TOOL_OPTIONS": "-Xmx1g"}
    settings.FOUNDRY_SANDBOX_PROXY = "http://proxy.example:3128"
    assert values(own_network=False)["YARN_PROXY"] == "http://proxy.example:3128"


def test_it_is_off_unless_chosen_and_preselected_for_a_first_script(project, owner, client):
    repository = project.repository
    client.force_login(owner)
    page = reverse("environment", args=[repository.pk])
    assert client.get(page).context["form"]["keep_exports"].value() is True
    configure_environment(repository, setup_script="export A=1", by=owner)
    assert client.get(page).context["form"]["keep_exports"].value() is False
    assert show(project.start().task, "echo $A") == ""

    before = recipe_of(repository).fingerprint()
    client.post(page, {"setup_script": "export A=1", "keep_exports": "on"})
    assert recipe_of(repository).fingerprint() != before
