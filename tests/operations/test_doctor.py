import shutil
import threading
import time
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from django.core.files.base import ContentFile
from django.db import connection
from django.db.migrations.recorder import MigrationRecorder
from django.utils import timezone

from foundry.core import presence
from foundry.core.jobs import enqueue
from foundry.core.models import Job
from foundry.core.sealed_files import seal_pieces
from foundry.doctor import data, machine, network, work
from foundry.doctor.checks import examine
from foundry.processes.home import hold_home
from organizations.actions.keys import save_model_key
from tasks.models import Snapshot, Task
from tests.support.server import Server, free_port

pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("valkey", "home")]


def problems(check):
    return " ".join(f"{each.text} {each.remedy}" for each in check() if each.level == "problem")


@pytest.fixture
def running(home):
    with hold_home():
        yield


def test_it_makes_no_home_and_finds_no_fault_with_that(tmp_path):
    server = Server(tmp_path / "new", FOUNDRY_SLOW_JOB="9")
    done = server.run("doctor", "--no-installs")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Did you mean FOUNDRY_SLOW_JOBS?" in done.stdout
    assert not server.home.exists()


def test_it_names_every_bad_setting_and_a_damaged_database_and_changes_neither(tmp_path):
    bad = {"FOUNDRY_URL": "example.com", "REDIS_URL": "nonsense", "FOUNDRY_STORAGE": "tape"}
    server = Server(
        tmp_path / "broken", **bad, FOUNDRY_JOB_DAYS="0", FOUNDRY_STRIPE_PRICE="price_1"
    )
    server.home.mkdir()
    (database := server.home / "foundry.sqlite3").write_text("not a database" * 100)
    done = server.run("doctor", "--no-installs")
    assert (done.returncode, done.stderr) == (1, "")
    for name in [*bad, "FOUNDRY_JOB_DAYS"]:
        assert f"Settings    {name} must" in done.stdout
    assert "It cannot be used: file is not a database" in done.stdout
    assert done.stdout.endswith("6 problems found.\n")
    assert list(server.home.iterdir()) == [database]


def test_a_newer_database_is_a_problem_and_is_not_looked_into():
    MigrationRecorder(connection).record_applied("tasks", "9999_later")
    found = dict(examine(try_installs=False))
    assert "newer Foundry: it has had tasks.9999_later" in found["Migrations"].text
    assert found["Secret key"].text == "Not checked, because of Migrations."


def test_a_changed_secret_key_is_noticed(task, organization, owner, settings):
    sealed = ContentFile(b"".join(seal_pieces([b"work"])), "archive")
    Snapshot.objects.create(task=task, file=sealed, size=4)
    save_model_key(organization, "openai", key="the-key-of-the-organization", by=owner)
    assert not problems(data.secret_key)
    settings.SECRET_KEY = "another"
    assert "does not open the secrets of some archives and provider keys" in problems(
        data.secret_key
    )


def test_the_wrong_storage_is_noticed(task, use_storage, new_bucket):
    Task.objects.update(rescued_work="rescued/work.tar")
    assert "such as rescued/work.tar" in problems(data.storage)
    use_storage("s3", **new_bucket() | {"bucket_name": "misspelt"})
    assert "bucket does not exist" in problems(data.storage)


def test_a_missing_git_and_a_full_disk_are_problems(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "apt install git" in problems(machine.git)
    monkeypatch.setattr(machine, "TOO_LITTLE", shutil.disk_usage(tmp_path).total * 2)
    monkeypatch.setattr(machine, "LITTLE", machine.TOO_LITTLE)
    assert "Free some space" in problems(machine.disk)


def test_roles_and_jobs_are_missed_only_while_it_should_be_running():
    job = enqueue("core.merge_tallies", "a")
    Job.objects.update(due_at=timezone.now() - timedelta(days=1))
    assert not problems(work.roles) + problems(work.queue)
    presence.beat("worker")
    assert problems(work.roles).startswith("No runner is at work.")
    assert problems(work.queue).startswith(f"{job} has waited 1,44")


def test_a_clock_that_is_off_is_a_problem(settings, monkeypatch):
    settings.VALKEY_SOCKET, now = None, time.time
    monkeypatch.setattr(time, "time", lambda: now() + 3600)
    assert "seconds from that of Redis" in problems(work.clock)


@pytest.mark.parametrize(
    ("health", "socket", "said"),
    [(400, 400, "passes on the Host header"), (200, 404, "WebSockets do not get through")],
)
def test_a_proxy_that_drops_headers_is_noticed(running, settings, health, socket, said):
    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response_only(health if self.path == "/healthz" else socket)
            self.send_header("Content-Type", "text/plain")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01], daemon=True).start()
        settings.FOUNDRY_URL = f"http://127.0.0.1:{proxy.server_port}"
        assert said in problems(network.address)
        proxy.shutdown()


def test_an_address_where_nothing_listens_is_a_problem(running, settings, monkeypatch, home):
    monkeypatch.setattr(network, "CONTAINER_MARK", home / "absent")
    settings.FOUNDRY_URL = f"http://127.0.0.1:{free_port()}"
    assert "cannot be reached from here" in problems(network.address)


def test_the_github_app_is_tried(github, settings):
    assert next(network.github()).text.startswith("GitHub accepts the App")
    settings.FOUNDRY_GITHUB_APP_ID = "987654"
    assert "the App’s ID and private key" in problems(network.github)
    settings.FOUNDRY_GITHUB_APP_CLIENT_ID = ""
    assert "Set FOUNDRY_GITHUB_APP_CLIENT_ID" in problems(network.github)
