import pytest

from tasks.models import Setup
from tasks.workspace import setup
from tasks.workspace.provision import is_provisioned
from tasks.workspace.setup import SetupFailed


class Stop(Exception):
    pass


@pytest.fixture(autouse=True)
def _no_cache(settings):
    settings.FOUNDRY_SETUP_CACHE_HOURS = 0


def test_script_gets_the_variables_and_its_log_hides_the_secret_ones(project):
    project.set(COLOUR="forest 'green'")
    project.set(TOKEN="hunter2-hunter2", PEM="first line\nsecond line", secret=True)
    project.configure(
        setup_script="""
        echo "$COLOUR in $(cat README.md)"
        printf 'token %s' "${TOKEN:0:4}"; sleep 0.6; echo "${TOKEN:4}"
        echo "$PEM" | sed 's/^/> /' >&2
        ps -eo args | grep -cF -f <(echo "$TOKEN") || printf '\\033[1mend\\033[0m'
        """
    )
    started = project.start()
    expected = ["forest 'green' in # App", "token [secret]", "> [secret]", "> [secret]", "0", "end"]
    assert Setup.objects.get().log.splitlines() == started.lines[-6:] == expected
    assert is_provisioned(started.link)


def test_failure_names_its_cause_and_leaves_files_for_another_try(project):
    project.configure(setup_script="touch first\necho No luck.\nfalse\necho unreached")
    started = project.new_task()
    with pytest.raises(SetupFailed, match=r"exit code 1\. Its last line was: No luck\."):
        started.furnish()
    assert (Setup.objects.get().status, is_provisioned(started.link)) == ("failed", False)

    project.configure(setup_script="#!/bin/sh\ntouch second")
    assert started.furnish().sh("ls").split() == ["README.md", "first", "second"]
    assert is_provisioned(started.link)


def test_silent_script_is_cut_short_with_its_children(project):
    project.configure(setup_script="sleep 987 &\necho waiting\nsleep 986")
    started = project.new_task()

    def stop_in_silence(lines):
        if "waiting" in started.lines and not lines:
            raise Stop

    with pytest.raises(Stop):
        started.furnish(stop_in_silence)
    assert started.sh("pgrep -fc '^sleep 98[67]$' || true") == "0"
    assert Setup.objects.get().status == "pending"


def test_endless_output_fails_the_script(project, monkeypatch):
    monkeypatch.setattr(setup, "LARGEST_OUTPUT", 1000)
    project.configure(setup_script="while true; do seq 500; sleep 0.1; done")
    with pytest.raises(SetupFailed, match="printed more than"):
        project.start()
