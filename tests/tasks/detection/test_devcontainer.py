"""What a devcontainer.json suggests."""

import pytest

from tests.tasks.detection.conftest import suggested

PATH = ".devcontainer/devcontainer.json"
WITH_EVERYTHING = r"""
// See https://containers.dev
{
  "image": "example.com/team/app:1", /* "onCreateCommand": "echo comment" */
  "postCreateCommand": {"a": "echo 'http://x,]' # remark", "b": ["echo", "$HOME; it's"],},
  "updateContentCommand": ["basename", "${containerWorkspaceFolder}"],
  "onCreateCommand": "cd /; false; echo $TOOLS ${localEnv:LEVEL:$(low)}",
  "postStartCommand": "python3 -m http.server 8080",
  "forwardPorts": [8080, "db:5432", 99999],
  "remoteEnv": {
    "MODE": "dev", "HOME": "/root", "TOKEN": "${localEnv:TOKEN}", "GONE": null,
    "TOOLS": "${containerWorkspaceFolderBasename}/$(tools)",
  },
}
"""


def test_its_commands_run_in_order_in_all_three_forms(clone):
    app = clone({PATH: WITH_EVERYTHING})
    suggestion = app.suggested()
    printed = app.bash(suggestion.setup_script).split("\n")
    assert printed == ["app/$(tools) $(low)", "app", "http://x,]", "$HOME; it's"]
    (service,) = suggestion.services
    assert (service.command, service.port) == ("python3 -m http.server 8080", 8080)
    assert (suggestion.image, suggestion.ports) == ("example.com/team/app:1", [8080])
    assert suggestion.variables == {"MODE": "dev"}
    assert [note.split()[0] for note in suggestion.notes] == ["The", "HOME", "TOKEN"]


@pytest.mark.parametrize("path", [".devcontainer.json", ".devcontainer/api/devcontainer.json"])
def test_it_is_found_in_its_other_places(clone, path):
    assert clone({path: {"onCreateCommand": "make"}}).suggested().sources == [path]


def test_what_concerns_the_host_or_other_containers_is_only_noted():
    container = {
        "initializeCommand": "echo host",
        "privileged": True,
        "mounts": ["source=/,target=/host"],
        "runArgs": ["--network=host"],
        "features": {"example.com/node:1": {}},
        "dockerComposeFile": "compose.yml",
    }
    suggestion = suggested({PATH: container})
    assert (suggestion.setup_script, suggestion.services) == ("", [])
    for words in ("initializeCommand, privileged, mounts, runArgs", "Features", "Compose"):
        assert words in " ".join(suggestion.notes)


@pytest.mark.parametrize("command", ["echo a\rrm b", "echo \u202ea", "x" * 2_001, 7], ids=range(4))
def test_a_command_that_cannot_be_shown_as_it_is_stays_out(command):
    suggestion = suggested({PATH: {"postCreateCommand": command}})
    assert suggestion.setup_script == ""
    assert suggestion.notes[0].startswith("postCreateCommand in")


@pytest.mark.parametrize(("others", "code"), [({}, 3), ({"go.mod": ""}, 0)])
def test_a_failing_command_fails_the_setup_only_if_nothing_else_installs(clone, others, code):
    app = clone({PATH: {"postCreateCommand": "exit 3"}} | others)
    app.install(go="")
    assert app.run(["bash", "-ec", app.suggested().setup_script]).code == code


def test_references_give_their_value_inside_any_quotes(clone):
    line = """printf '<%s>' "${localEnv:X:it's $a}" '${localEnv:X:a b}' '${localEnv:Y}'"""
    commands = {"a": line, "b": ["printf", "<%s>", "${localEnv:Y:z}"]}
    app = clone({PATH: {"postCreateCommand": commands}})
    script = app.suggested().setup_script
    assert app.bash(f"Y='c d'\n{script}") == "<it's $a><a b><c d><c d>"


def test_a_path_may_refer_to_variables_as_a_shell_does(clone):
    values = {"PATH": "/a:$PATH:${HOME}/b", "CACHE": "$HOME/c", "PASSWORD": "pa$word"}
    app = clone({PATH: {"remoteEnv": values}})
    suggestion = app.suggested()
    printed = app.bash(f"{suggestion.setup_script}\necho $PATH $CACHE")
    assert printed == f"/a:{app.env['PATH']}:{app.home}/b {app.home}/c"
    assert suggestion.variables == {"PASSWORD": "pa$word"}
