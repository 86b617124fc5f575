"""Each route is a page under /admin/, and JSON under /inspector/."""

from collections.abc import Callable
from typing import Any, NamedTuple

from django.urls import path

from foundry.inspector import api, reports, views
from foundry.inspector.actions import cancel_job, retry_job


class Route(NamedTuple):
    path: str
    name: str
    page: Callable[..., Any]
    json: Callable[..., Any]


def reading(route: str, name: str, report: Callable[..., reports.Report]) -> Route:
    return Route(route, name, views.showing(report, f"inspector/{name}.html"), api.sending(report))


ROUTES = [
    reading("", "index", reports.overview),
    reading("actors/", "search", reports.search),
    reading("actors/<slug:kind>/", "actors", reports.actors),
    reading("actors/<slug:kind>/<slug:pk>/", "actor", reports.actor),
    Route("actors/<slug:kind>/<slug:pk>/actions/<slug:name>/", "call", views.call, api.call),
    reading("jobs/", "jobs", reports.jobs),
    reading("jobs/<int:pk>/", "job", reports.job),
    Route("jobs/<int:pk>/retry/", "retry", views.steering(retry_job), api.steering(retry_job)),
    Route("jobs/<int:pk>/cancel/", "cancel", views.steering(cancel_job), api.steering(cancel_job)),
    reading("tables/", "tables", reports.table_list),
    reading("tables/<str:label>/", "rows", reports.rows),
    reading("tables/<str:label>/<path:pk>/", "row", reports.row),
]

app_name = "inspector"
urlpatterns = [path(each.path, api.guarded(each.json), name=each.name) for each in ROUTES]
