from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest
from django.urls import URLPattern, URLResolver, path

from foundry.inspector.access import NOT_AN_ADMINISTRATOR


class Inspector(admin.AdminSite):
    """An admin site without a sign-in page, and without the pages that add, change or delete."""

    site_title = site_header = "Inspector"
    enable_nav_sidebar = False

    def has_permission(self, request: HttpRequest) -> bool:
        return request.user.is_active and bool(getattr(request.user, "is_admin", False))

    def admin_view(self, view: Callable[..., Any], cacheable: bool = False) -> Any:
        guarded = super().admin_view(view, cacheable)

        @wraps(guarded)
        def refuse_others(request: HttpRequest, **parameters: Any) -> Any:
            if not self.has_permission(request):
                raise PermissionDenied(NOT_AN_ADMINISTRATOR)
            return guarded(request, **parameters)

        return refuse_others

    def get_urls(self) -> list[URLResolver | URLPattern]:
        # Imported late: the site is created while the apps load, and its views import their models.
        from foundry.inspector.urls import ROUTES

        return [path(each.path, self.admin_view(each.page), name=each.name) for each in ROUTES]
