"""When these run on PostgreSQL, the move through another home goes to SQLite and back."""

import json
import os
import shutil
import subprocess
import tracemalloc
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.apps import apps
from django.core.files.base import ContentFile
from django.core.files.storage import default_storage
from django.core.management import CommandError, call_command
from django.db import connection
from django.db.models import JSONField, Value
from django.utils import timezone
from django_q.models import Schedule

from foundry.backups import files, format
from foundry.backups.restoring import restore
from foundry.backups.saving import back_up
from foundry.core import presence, schema
from foundry.core.models import Job
from foundry.processes.home import hold_home
from organizations.actions.keys import save_model_key, save_personal_key
from organizations.models import Organization, Repository
from sandboxes.installation import installation_id
from sandboxes.models import Sandbox
from tasks.creation.demo import start_demo
from tasks.models import Task
from tasks.workspace.sandbox_records import get_or_create_sandbox
from tests.support.server import Server
from tests.support.tasks import play
from users.models import User

pytestmark = [pytest.mark.django_db(transaction=True), pytest.mark.usefixtures("home")]

ODD = 'Ünï\u2028code 🙂 \\ "quoted"\r\n'
KEY = "the-key-of-the-organization"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "foundry.zip"


@pytest.fixture
def lived_in(session, owner, organization):
    play(session, ("agent_text", {"text": ODD}))
    save_model_key(organization, "openai", key=KEY, base_url="", by=owner)
    save_personal_key("anthropic", key=KEY, headers={"x-team": KEY}, by=owner)
    Job.objects.update(result=ODD, steps=Value(None, JSONField()))
    store_work(b"work")
    default_storage.save("attachments/empty", ContentFile(b""))


def store_work(content):
    name = default_storage.save("rescued/work.tar", ContentFile(content))
    Task.objects.update(rescued_work=name)
    return name


def everything():
    rows = {
        model._meta.label: sorted(model._base_manager.values_list(), key=lambda row: str(row[0]))
        for model in apps.get_models(include_auto_created=True)
    }
    return rows, {name: default_storage.open(name).read() for name in files.stored()}


def wipe():
    call_command("flush", interactive=False, verbosity=0)
    for name in list(files.stored()):
        default_storage.delete(name)


def rewrite(file, name, change):
    with zipfile.ZipFile(file) as old:
        members, comment = {each: old.read(each) for each in old.namelist()}, old.comment
    with zipfile.ZipFile(file, "w") as new:
        new.comment = comment
        for each, content in (members | {name: change(members[name])}).items():
            new.writestr(each, content)


def test_everything_survives_a_move_through_another_home(lived_in, file, tmp_path):
    gone = Organization.objects.create(name="Gone", slug="gone").pk
    Organization.objects.filter(pk=gone).delete()
    before, other = everything(), Server(tmp_path / "other")
    back_up(file)
    assert file.stat().st_mode & 0o777 == 0o600

    assert other.command("restore", file).startswith("Restored ")
    assert other.command("backup", file).startswith("Backed up ")
    wipe()
    restored = restore(file, take_over=True)

    assert everything() == before
    assert restored.key_advice == ""
    assert Organization.objects.create(name="New", slug="new").pk > gone


@pytest.mark.sqlite_is_enough
def test_files_move_from_one_storage_to_another(lived_in, file, use_storage, new_bucket):
    before = everything()
    back_up(file)
    wipe()
    use_storage("s3", **new_bucket())
    restore(file, take_over=True)
    with pytest.raises(NotImplementedError):
        default_storage.path("attachments/empty")
    assert everything() == before

    back_up(file)
    with zipfile.ZipFile(file) as archive:
        copied = {name: archive.read(each) for name, each in format.members(archive, "storage/")}
    assert copied == before[1]

    call_command("flush", interactive=False, verbosity=0)
    with pytest.raises(CommandError, match="two servers would delete each other"):
        restore(file, take_over=False)


def test_an_older_backup_is_migrated_and_the_copy_is_its_own(owner, file, settings, home):
    Schedule.objects.create(func="kept")
    demo = start_demo(owner.organizations.get(), by=owner).repository
    original = Sandbox.objects.create(
        provider="docker", provider_id="a", status="running", address="there", sealed_token="x"
    )
    original.uptimes.create(started_at=timezone.now() - timedelta(hours=1))
    label = installation_id()
    try:
        call_command("migrate", "django_q", "0015", verbosity=0)
        back_up(file)
        wipe()
        shutil.rmtree(home / "demos")
        settings.FOUNDRY_HOME = home.rename(home.with_name("moved"))
        made_at = restore(file, take_over=False).manifest.created_at
        assert not schema.pending()
    finally:
        call_command("migrate", verbosity=0)

    assert Schedule.objects.get().func == "kept"
    copy = Sandbox.objects.get(pk=original.pk)
    assert (copy.status, copy.address, copy.sealed_token) == ("asleep", "", "")
    assert copy.provider_id != original.provider_id
    assert copy.uptimes.get().stopped_at == made_at
    assert installation_id() != label
    moved = Repository.objects.get(pk=demo.pk).url
    assert moved.startswith(f"{settings.FOUNDRY_HOME}/")
    subprocess.run(["git", "-C", moved, "fsck", "--no-progress"], check=True)


def test_a_server_works_on_and_the_backup_is_of_one_moment(lived_in, file, monkeypatch):
    add_stored, replaced = files.add_stored, []

    def serve(name):
        User.objects.create(email=f"{len(replaced)}@example.com")
        if not replaced:
            replaced.append(store_work(b"newer work"))
            default_storage.delete(name)
        replaced.append(name)
        connection.close()

    def add_while_serving(archive, name):
        with ThreadPoolExecutor() as pool:
            pool.submit(serve, name).result()
        return add_stored(archive, name)

    monkeypatch.setattr(files, "add_stored", add_while_serving)
    assert back_up(file).missing_files == []

    with zipfile.ZipFile(file) as archive:
        assert replaced[0].encode() in archive.read("tables/tasks.task.jsonl")
        assert archive.read(f"storage/{replaced[0]}") == b"newer work"
        users = archive.read("tables/users.user.jsonl")
    assert (b"0@example.com" in users, b"2@example.com" in users) == (True, False)


def test_a_file_that_was_lost_long_ago_is_named(lived_in, file):
    default_storage.delete("rescued/work.tar")
    assert back_up(file).missing_files == ["rescued/work.tar"]


def test_a_backup_with_the_last_copy_of_a_file_is_not_replaced(lived_in, file):
    back_up(file)
    earlier = file.read_bytes()
    default_storage.delete("rescued/work.tar")

    with pytest.raises(CommandError, match=r"still has, such as rescued/work\.tar"):
        back_up(file)

    assert file.read_bytes() == earlier


def test_memory_does_not_grow_with_rows_or_files(lived_in, file):
    size = 40 * 1024 * 1024
    store_work(bytes(size))
    Job.objects.bulk_create(
        Job(key=number, due_at=timezone.now(), error="x" * (size // 2_000))
        for number in range(2_000)
    )
    back_up(file)
    tracemalloc.start()
    try:
        back_up(file)
        assert tracemalloc.get_traced_memory()[1] < size / 2
    finally:
        tracemalloc.stop()


def newer(manifest):
    fields = json.loads(manifest)
    return json.dumps(fields | {"migrations": [*fields["migrations"], ["tasks", "9999_later"]]})


def flip_a_byte(file):
    file.write_bytes(file.read_bytes().replace(b"worth keeping", b"worth seeping"))


def test_what_cannot_be_restored_is_refused_before_anything_changes(lived_in, file, tmp_path):
    store_work(b"worth keeping")
    back_up(file)
    before, copy = everything(), tmp_path / "copy.zip"
    for reason, spoil in [
        ("Cannot read", lambda: copy.unlink()),
        ("not a file that", lambda: copy.write_text("")),
        (
            "not a file that",
            lambda: shutil.make_archive(tmp_path / "copy", "zip", tmp_path / "home"),
        ),
        ("damaged or cut short", lambda: os.truncate(copy, copy.stat().st_size - 1)),
        ("damaged or cut short", lambda: os.truncate(copy, copy.stat().st_size // 2)),
        ("damaged or cut short", lambda: flip_a_byte(copy)),
        ("newer Foundry", lambda: rewrite(copy, format.MARK, lambda _: "2")),
        ("newer Foundry", lambda: rewrite(copy, format.MANIFEST, newer)),
        ("There are accounts", lambda: None),
    ]:
        shutil.copy(file, copy)
        spoil()
        with pytest.raises(CommandError, match=reason):
            restore(copy, take_over=False)
    assert everything() == before


def test_a_running_server_is_not_restored_into(lived_in, file, valkey):
    back_up(file)
    wipe()
    with hold_home(), pytest.raises(CommandError, match="already running"):
        restore(file, take_over=False)
    presence.beat("worker")
    with pytest.raises(CommandError, match="A worker is at work"):
        restore(file, take_over=False)


def test_a_restore_that_fails_late_leaves_nothing(lived_in, file):
    back_up(file)
    wipe()
    default_storage.save("attachments/empty", ContentFile(b"Somebody else's"))
    before = everything()
    with pytest.raises(CommandError, match=r"different file named attachments/empty\. Nothing was"):
        restore(file, take_over=False)
    assert everything() == before


@pytest.mark.sqlite_is_enough
def test_a_key_from_the_environment_stays_out_and_is_asked_for(owner, file, settings, monkeypatch):
    monkeypatch.setenv("FOUNDRY_SECRET_KEY", settings.SECRET_KEY)
    back_up(file)
    assert format.SECRET_KEY not in zipfile.ZipFile(file).namelist()
    wipe()
    settings.SECRET_KEY = "another"
    assert "Set FOUNDRY_SECRET_KEY" in restore(file, take_over=False).key_advice


def test_a_backup_replaces_only_an_earlier_one(owner, file, home):
    file.write_text("My notes")
    for target, reason in [
        (file, "not an earlier backup"),
        (file.parent, "is a folder"),
        (file.parent / "absent" / "foundry.zip", "Cannot write .* No such file"),
        (home / "storage" / "foundry.zip", "must go elsewhere"),
    ]:
        with pytest.raises(CommandError, match=reason):
            back_up(target)
    assert file.read_text() == "My notes"
    assert {path.name for path in file.parent.iterdir()} == {"home", file.name}


def test_a_backup_is_refused_under_a_key_that_opens_nothing(organization, owner, file, settings):
    save_model_key(organization, "anthropic", key="a-stored-key", by=owner)
    settings.SECRET_KEY = "not the key of the server"
    with pytest.raises(CommandError, match="opens none of the stored secrets"):
        back_up(file)


def test_work_that_could_not_be_saved_is_named(task, file):
    get_or_create_sandbox(task)
    task.sandboxes.update(save_error="It is too large.")
    assert back_up(file).unsaved_tasks == [str(task.pk)]
