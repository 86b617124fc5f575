from django.apps import apps
from django.contrib import admin
from django.contrib.admin.apps import SimpleAdminConfig


class InspectorConfig(SimpleAdminConfig):
    """Without discovery, so libraries register none of their own, editable, pages."""

    default_site = "foundry.inspector.site.Inspector"

    def ready(self) -> None:
        from foundry.inspector.secrecy import is_listed
        from foundry.inspector.tables import Table

        super().ready()
        admin.site.register(list(filter(is_listed, apps.get_models())), Table)
