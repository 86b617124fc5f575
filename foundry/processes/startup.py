"""What `serve` does once, before it starts the roles."""

from django.conf import settings
from django.core.management import CommandError
from django.db import connections

from foundry.core.migrating import migrate_if_needed
from foundry.processes.address import Address
from foundry.settings import environment as env
from foundry.settings.security import settings_for_url


def write_url_file(address: Address) -> None:
    """Write the server's URL to a file. Other commands load it as a setting."""
    # Forked roles keep this process's settings, which have the URL of the start before.
    for name, value in settings_for_url(env.text("FOUNDRY_URL", address.url)).items():
        setattr(settings, name, value)
    draft = settings.FOUNDRY_URL_FILE.with_suffix(".new")
    try:
        draft.write_text(f"{settings.FOUNDRY_URL}\n", "utf-8")
        draft.replace(settings.FOUNDRY_URL_FILE)
    except OSError as error:
        raise CommandError(f"Cannot write to {draft.parent}: {error.strerror}.") from error


def prepare(address: Address) -> str:
    """Migrate, and return what to print once the server is up."""
    try:
        migrate_if_needed()
        return "\n\n".join(_greeting(address))
    finally:
        # A fork must not inherit a connection.
        connections.close_all()


def _greeting(address: Address) -> list[str]:
    # Imported here, so that Valkey has been started by the time these load.
    from sandboxes.isolation import isolation
    from users.actions.sign_in import first_run_link

    lines = [f"Foundry is running at {settings.FOUNDRY_URL} (Ctrl-C stops it)"]
    if address.is_everywhere and not env.text("FOUNDRY_URL"):
        lines.append(
            "Other machines can reach it by this one's address. Set FOUNDRY_URL to the address "
            "they use, so that links work for them too."
        )
    if link := first_run_link():
        lines.append(f"Open this one-time link to make your account:\n{link}")
    if not (sandboxes := isolation()).isolated:
        lines.append(
            f"Warning: agents are not isolated. {sandboxes.reason} They can read and change "
            "whatever this user can, so only server administrators may run them."
        )
        lines.append(sandboxes.remedy.strip())
    return lines
