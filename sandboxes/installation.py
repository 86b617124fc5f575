from sandboxes.models import Installation


def installation_id() -> str:
    """The same on every host that shares the database."""
    return Installation.objects.get_or_create(id=1)[0].label.hex


def lock_installation() -> None:
    """Until the commit, make others wait who decide something for the whole server."""
    Installation.objects.select_for_update().get_or_create(id=1)
