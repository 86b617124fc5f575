"""`foundry restore`. It uses one transaction, and deletes the restored files if that fails."""

import os
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from zipfile import ZipFile

from django.conf import settings
from django.core.management import CommandError, call_command
from django.db import DataError, IntegrityError, connection, transaction
from redis import RedisError

from foundry.backups import files, format, moving, tables
from foundry.core import presence, schema
from foundry.core.migrating import migration_lock
from foundry.core.text import one_line
from foundry.health import ROLES
from foundry.processes.home import hold_home
from foundry.settings import environment as env
from githubdata.identity.tokens import due_for_renewal, forget_renewable_authorizations
from users.models import User


@dataclass(frozen=True)
class Restored:
    manifest: format.Manifest
    files: int
    key_advice: str
    # The people who must connect GitHub again. When a server is replaced, those who may have to.
    to_reconnect: list[str] = field(default_factory=list)


def restore(path: Path, *, take_over: bool) -> Restored:
    with format.opened(path) as (archive, manifest), hold_home(), migration_lock():
        _refuse_running_roles()
        _refuse_data()
        try:
            with ExitStack() as undo:
                # SQLite changes a schema only with these checks off, and cannot turn them off in a
                # transaction.
                with connection.constraint_checks_disabled(), transaction.atomic():
                    _restore_database(archive, manifest)
                    moving.move_demos(manifest)
                    if take_over:
                        to_reconnect = due_for_renewal()
                    else:
                        moving.leave_sandboxes_behind(manifest)
                        to_reconnect = forget_renewable_authorizations()
                    count = files.restore_stored(archive, undo, take_over=take_over)
                    files.restore_demos(archive, undo)
                    key_advice = _restore_key(archive, manifest, undo)
                undo.pop_all()
        except OSError as error:
            raise CommandError(
                f"Cannot write to {settings.FOUNDRY_HOME}: {error.strerror}. Nothing was restored."
            ) from error
        except CommandError as error:
            raise CommandError(f"{str(error).rstrip('.')}. Nothing was restored.") from error
    return Restored(manifest, count, key_advice, [user.email for user in to_reconnect])


def _refuse_running_roles() -> None:
    """Refuse while any role runs. One that `serve` did not start holds no lock on the home."""
    with suppress(RedisError):
        if running := [role for role in ROLES if presence.is_present(role)]:
            raise CommandError(
                f"A {running[0]} is at work on this Redis. Stop every role, and wait "
                f"{presence.LIFETIME} seconds."
            )


def _refuse_data() -> None:
    """Refuse to overwrite a database that has accounts. One without any has nothing to lose."""
    schema.refuse_newer_database()
    if User._meta.db_table in connection.introspection.table_names() and User.objects.exists():
        where = (
            "the database at DATABASE_URL" if env.text("DATABASE_URL") else settings.FOUNDRY_HOME
        )
        raise CommandError(
            f"There are accounts in {where} already, which a restore never overwrites. "
            "Restore into a new FOUNDRY_HOME, or an empty database."
        )


def _restore_database(archive: ZipFile, manifest: format.Manifest) -> None:
    models = tables.rebuild_at(manifest.migrations)
    if set(models) != set(manifest.tables):
        raise CommandError("The backup’s tables are not those of any release that this one knows")
    label = ""
    try:
        for label, table in manifest.tables.items():
            with archive.open(f"{format.TABLES}{label}.jsonl") as file:
                tables.load(models[label], table, file)
        label = "the backup"
        connection.check_constraints()
    except (DataError, IntegrityError) as error:
        # SQLite takes some values that PostgreSQL does not, such as text that is too long.
        cause = one_line(str(error).partition("\n")[0])
        raise CommandError(f"This database refuses a row of {label}: {cause}") from error
    call_command("migrate", interactive=False, verbosity=0, skip_checks=True)


def _restore_key(archive: ZipFile, manifest: format.Manifest, undo: ExitStack) -> str:
    """Restore the secret key. Returns what the operator must still do to make secrets readable."""
    if format.fingerprint(settings.SECRET_KEY) == manifest.key_fingerprint:
        return ""
    if format.SECRET_KEY not in archive.namelist():
        return "Set FOUNDRY_SECRET_KEY to the value that it had on the original server."
    path = Path(settings.FOUNDRY_HOME, "secret_key")
    if path.exists():
        # Keep the old key, which may open another database that was used with this home.
        replaced = path.rename(path.with_suffix(".replaced"))
        undo.callback(replaced.replace, path)
    undo.callback(path.unlink, missing_ok=True)
    path.touch(mode=0o600)
    with path.open("wb") as file:
        file.write(archive.read(format.SECRET_KEY))
        file.flush()
        os.fsync(file.fileno())
    if env.text("FOUNDRY_SECRET_KEY"):
        return f"Set FOUNDRY_SECRET_KEY to the original server’s key, which is now in {path}."
    return ""
