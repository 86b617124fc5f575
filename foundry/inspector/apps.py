from django.apps import apps
from django.contrib import admin
from django.contrib.admin.apps import SimpleAdminConfig


class InspectorConfig(SimpleAdminConfig):
    """Skips admin discovery, so that libraries cannot register their own editable pages."""

    default_site = "foundry.inspector.site.Inspector"

    def ready(self) -> None:
        from foundry.inspector.secrecy import is_listed
        from foundry.inspector.tables import Table

        super().ready()
        admin.site.register(list(filter(is_listed, apps.get_models())), Table)
