from sandboxes.models import Installation


def installation_id() -> str:
    """This server's id. It is the same on every host that shares the database."""
    return Installation.objects.get_or_create(id=1)[0].label.hex


def lock_installation() -> None:
    """Take the server-wide lock until commit, for a decision that concerns all organizations."""
    Installation.objects.select_for_update().get_or_create(id=1)
