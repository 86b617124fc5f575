"""A person edits one file, in a real sandbox and through the real job."""

import json
from html import unescape
from urllib.parse import quote

import pytest
from django.urls import reverse

from auditlog.models import AuditEntry
from foundry.core.models import Job
from sandboxes.daemon import shell_of
from tasks.git.encoding import decode_path
from tasks.git.files import read_file, replace_file
from tasks.models import Operation
from tasks.operations import edit as editing
from tests.support.jobs import drain
from tests.support.tasks import events, fresh
from tests.tasks.workspace.conftest import origin, start, work  # noqa: F401


@pytest.fixture
def driven(start):  # noqa: F811
    driven = start(prestart=False)
    driven.finish("echo four >>app.py")
    return driven


@pytest.fixture
def put(api, driven):
    def put(path, content, **more):
        body = {"path": path, "content": content} | more
        return api("PUT", f"/tasks/{driven.task.pk}/file", body)

    return put


def ended(response, ahead=0):
    assert response.status_code == 202, response.text
    drain(ahead)
    return Operation.objects.get(pk=response.json()["job"])


def blob_of(api, driven, path):
    return api("GET", f"/tasks/{driven.task.pk}/file?path={quote(path)}")["ETag"].strip('"')


def test_an_edit_is_saved_audited_and_told_to_the_agent(driven, put, api):
    blob = blob_of(api, driven, "app.py")
    asked = put("app.py", "one\nprivate\n", blob=blob)
    assert put("app.py", "one\nprivate\n", blob=blob).json() == asked.json()
    edit = ended(asked)

    assert driven.run("cat app.py") == "one\nprivate"
    assert (edit.result["summary"], edit.result["paths"]) == ("Edited app.py.", ["app.py"])
    assert driven.run(f"git rev-parse {edit.result['tree_before']}:app.py") == blob
    assert AuditEntry.objects.filter(action="file.edited").count() == 1
    assert events(driven.session, "notice")[-1]["undo"] == str(edit.pk)
    assert "private" not in json.dumps([edit.arguments, *Job.objects.values("payload", "steps")])

    again = ended(put("app.py", "one\nprivate\n", blob=blob))
    assert again.result == {"summary": "app.py already reads like that."}
    driven.say()
    assert driven.turn.news == ["app.py was edited by hand. Read it again before you change it."]


def test_an_edit_waits_for_the_turn_and_is_refused_if_that_changes_the_file(driven, put, api):
    blob = blob_of(api, driven, "app.py")
    driven.say()
    edit = ended(put("app.py", "mine\n", blob=blob))
    other = ended(put(".gitignore", "*.tmp\n", blob=blob_of(api, driven, ".gitignore")))
    assert (edit.status, other.status) == ("queued", "queued")
    driven.finish("echo theirs >app.py")

    assert "has changed since the edit began" in fresh(edit).error
    assert fresh(driven.task).status == "idle"
    assert driven.run("cat app.py .gitignore") == "theirs\n*.tmp"
    assert put("app.py", "mine\n", blob=blob).status_code == 409


def test_undo_restores_the_file_alone_and_asks_before_it_takes_later_work(driven, put, api):
    first, second = ended(put("app.py", "mine\n")), ended(put(".gitignore", "*.tmp\n"))
    driven.run("echo later >>.gitignore")
    assert ended(api("POST", f"/jobs/{first.pk}/undo")).error == ""
    assert "later changes to .gitignore" in ended(api("POST", f"/jobs/{second.pk}/undo")).error
    assert driven.run("tail -n1 app.py; cat .gitignore") == "four\n*.tmp\nlater"


def test_a_repeated_key_gets_the_first_job_although_the_file_has_changed(driven, api):
    edit = {"path": "app.py", "content": "mine\n", "blob": blob_of(api, driven, "app.py")}
    for call in [
        ("PUT", f"/tasks/{driven.task.pk}/file", edit),
        ("POST", f"/tasks/{driven.task.pk}/revert", {"path": "app.py"}),
        ("POST", f"/messages/{driven.turn.pk}/rewind"),
    ]:
        first = ended(api(*call, key="same"))
        driven.run("echo later >app.py")
        assert ended(api(*call, key="same")) == first
    assert Operation.objects.count() == 3


def test_a_file_keeps_its_mode_and_its_bytes_but_for_the_edit(driven, put):
    driven.run(r"""
        printf '\xef\xbb\xbfa\r\nb' >bom.sh; chmod 750 bom.sh
        echo '*.bat text eol=crlf' >.gitattributes; printf 'a\r\nb\r\n' >c.bat; chmod 444 c.bat
        mkdir -- '-o d'; printf 'a\nb\n' >$'-o d/caf\xe9 *\n'; : >empty; echo a >full
    """)
    odd = decode_path(b"-o d/caf\xe9 *\n")
    wanted = {"bom.sh": b"\xef\xbb\xbfa\r\nB", "c.bat": b"a\r\nB\r\n", odd: b"a\nB\n"}
    for path, content in (wanted | {"empty": b"a\nB\n", "full": b""}).items():
        assert ended(put(path, "a\nB\n" if content else "")).error == ""
        assert read_file(shell_of(driven.sandbox), path, 100) == content
    assert driven.run("stat -c %a bom.sh c.bat").split() == ["750", "444"]


def test_what_is_no_plain_text_file_is_refused_with_the_reason(driven, put, subtests):
    driven.run(r"""
        printf 'a\0b' >binary; printf 'caf\xe9' >latin; echo a >x.log; mkdir real; echo a >real/a
        ln -s app.py link; ln -s real linked; yes | head -c 524289 >large
        git init -q inner; echo a >inner/a; git -C inner add a
        git -C inner -c user.name=A -c user.email=a@example.com commit -qm A
    """)
    before = driven.run("cat app.py real/a inner/a .git/config")
    for path, reason in {
        "binary": "binary",
        "latin": "not UTF-8",
        "link": "is a symbolic link",
        "linked/a": "within a symbolic link",
        "inner": "is a submodule",
        "inner/a": "within a submodule",
        "large": "over 512 KB",
        "x.log": "git ignores it",
        "real": "no file",
        "real/missing": "no file",
        "*.py": "no file",
        ".git/config": "Git’s own",
        "inner/.GIT/config": "Git’s own",
        "real/../app.py": "from the top",
        "/app.py": "from the top",
        "": "from the top",
    }.items():
        with subtests.test(path):
            assert reason in put(path, "new\n").json()["detail"]
    assert "over 512 KB" in put("app.py", "é" * 262_145).json()["detail"]
    assert not Operation.objects.exists()
    assert driven.run("cat app.py real/a inner/a .git/config") == before

    shell = shell_of(driven.sandbox)
    assert not replace_file(shell, "linked/a", old=b"a\n", new=b"new\n")
    assert not replace_file(shell, "real/a", old=b"b\n", new=b"new\n")
    assert ended(put("app.py", "y\n" * 262_144)).error == ""


def test_a_sleeping_task_is_woken_and_checked_by_the_job(driven, put):
    driven.run("ln -s app.py link; echo 'id.txt ident' >.gitattributes; echo '$Id: 1 $' >id.txt")
    driven.fall_asleep()
    assert "symbolic link" in ended(put("link", "new\n")).error
    assert "a git filter rewrites it" in ended(put("id.txt", "new\n")).error


def test_a_job_that_is_tried_again_knows_its_own_write(driven, put, api, monkeypatch):
    def write_then_fail(*args, **contents):
        replace_file(*args, **contents)
        monkeypatch.undo()
        raise RuntimeError("The worker died.")

    asked = put("app.py", "mine\n", blob=blob_of(api, driven, "app.py"))
    monkeypatch.setattr(editing, "replace_file", write_then_fail)
    assert ended(asked, ahead=600).result["summary"] == "Edited app.py."


def test_the_page_opens_a_file_as_text_and_saves_it(driven, client, owner, api):
    driven.run(r"printf '\n</textarea>\r\n' >page.html; printf '\0' >binary")
    client.force_login(owner)
    url, blob = reverse("review_edit", args=[driven.session.pk]), blob_of(api, driven, "page.html")
    html = client.get(url, {"path": "page.html"}).text
    assert ">\n\n&lt;/textarea&gt;\n</textarea>" in html
    assert f'data-blob="{blob}"' in html
    assert "binary, or not UTF-8" in unescape(client.get(url, {"path": "binary"}).text)

    sent = {"path": "page.html", "blob": blob}
    for refused in (sent, sent | {"content": "\0"}, sent | {"content": "a", "blob": ""}):
        assert client.post(url, refused).status_code == 400
    assert 'data-status="running"' in client.post(url, sent | {"content": "new\n"}).text
    drain()
    state = reverse("review_edit_state", args=[driven.session.pk])
    assert 'data-status="done"' in client.get(state, {"job": Operation.objects.get().pk}).text
    assert 'data-status="failed"' in client.get(state, {"job": "unknown"}).text


def test_only_someone_who_may_run_agents_edits(task, api, teammate, set_isolation):
    set_isolation(False)
    body = {"path": "a", "content": ""}
    assert api("PUT", f"/tasks/{task.pk}/file", body, by=teammate).status_code == 403
