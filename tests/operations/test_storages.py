"""Storages as they are found: stores that are only like S3, and disks that hold other things."""

import os
import subprocess
import zipfile
from io import BytesIO

import pytest
from django.core.files.storage import default_storage

from foundry.backups import files
from foundry.core.storage import store_durably
from foundry.doctor import data
from tests.operations.test_doctor import problems
from tests.support.server import Server

pytestmark = [pytest.mark.django_db, pytest.mark.sqlite_is_enough, pytest.mark.usefixtures("home")]


@pytest.mark.parametrize("kind", ["s3", "storages.backends.s3.S3Storage"])
@pytest.mark.parametrize("size", [4, 9 * 1024 * 1024], ids=["whole", "in parts"])
def test_a_store_that_refuses_checksums_works(use_storage, new_bucket, strict_s3, kind, size):
    use_storage(kind, **new_bucket() | {"endpoint_url": strict_s3.url})
    content = os.urandom(size)
    name = store_durably("archives/task/one", BytesIO(content))
    assert default_storage.open(name).read() == content
    assert not problems(data.storage)
    assert list(files.stored()) == [name]


def test_the_store_may_be_named_in_botos_variable(use_storage, new_bucket, strict_s3, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", strict_s3.url)
    use_storage("s3", **new_bucket() | {"endpoint_url": None})
    assert store_durably("archives/task/one", BytesIO(b"work"))


def test_checksums_stay_on_for_amazon_and_for_whoever_asks(
    use_storage, new_bucket, strict_s3, monkeypatch
):
    for url in (None, "https://s3.eu-west-1.amazonaws.com"):
        use_storage("s3", bucket_name="never-called", endpoint_url=url)
        assert default_storage.client_config.request_checksum_calculation is None
    monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", "when_supported")
    use_storage("s3", **new_bucket() | {"endpoint_url": strict_s3.url})
    assert "InvalidArgument" in problems(data.storage)


@pytest.mark.parametrize(("method", "said"), [("PUT", "written"), ("DELETE", "deleted")])
def test_the_doctor_tries_a_write(use_storage, new_bucket, strict_s3, method, said):
    use_storage("s3", **new_bucket() | {"endpoint_url": strict_s3.url})
    strict_s3.denied.add(method)
    assert f"cannot be {said}: An error occurred (AccessDenied)" in problems(data.storage)


def test_odd_keys_in_a_bucket_are_passed_over(use_storage, new_bucket):
    use_storage("s3", **new_bucket())
    for key in ("archives/", "archives/task/one", "logs//today", "../up", "archives/./x"):
        default_storage.bucket.put_object(Key=key, Body=b"")
    assert list(files.stored()) == ["archives/task/one"]


def run_unprivileged(server, *arguments):
    """Root reads everything, unless it gives up the right to."""
    bound = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] * (os.getuid() == 0)
    command = [*bound, server.program, *arguments]
    return subprocess.run(
        command, env=server.environment, capture_output=True, text=True, timeout=200
    )


def test_a_disk_with_other_things_on_it_is_backed_up_and_examined(tmp_path):
    server, backup = Server(tmp_path / "server"), tmp_path / "backup.zip"
    server.provide_database()
    storage = server.home / "storage"
    for name in ("attachments/one", "notes/readable", "secret", ".snapshot/daily", "odd\udcff"):
        (storage / name).parent.mkdir(parents=True, exist_ok=True)
        (storage / name).write_text("content")
    for name in ("lost+found", "attachments/lost+found", "theirs"):
        (storage / name).mkdir(mode=0)
    (storage / "secret").chmod(0)
    (storage / "loop").symlink_to(storage)
    (storage / "dangling").symlink_to(tmp_path / "absent")
    os.mkfifo(storage / "pipe")

    done = run_unprivileged(server, "backup", backup)
    assert done.returncode == 0, done.stderr
    assert done.stderr.endswith(": .snapshot, dangling, loop, odd?, pipe, secret, theirs\n")
    with zipfile.ZipFile(backup) as archive:
        held = [name for name in archive.namelist() if name.startswith("storage/")]
    assert sorted(held) == ["storage/attachments/one", "storage/notes/readable"]

    (storage / "attachments").chmod(0)
    assert "Permission denied" in run_unprivileged(server, "backup", backup).stderr
    done = run_unprivileged(server, "doctor", "--no-installs")
    assert "A file in attachments/ cannot be written" in done.stdout
    for name in ("lost+found", "attachments", "attachments/lost+found", "theirs"):
        (storage / name).chmod(0o700)


def test_the_doctor_makes_no_folder_to_write_in(use_storage, tmp_path):
    use_storage("folder", location=str(tmp_path / "new" / "storage"))
    assert not problems(data.storage)
    assert not (tmp_path / "new").exists()
