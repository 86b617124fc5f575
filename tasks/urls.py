"""Registers the routes of each package."""

from django.urls import include, path

urlpatterns = [
    path("", include("tasks.pages.urls")),
    path("", include("tasks.inbox.urls")),
    path("o/<slug:slug>/", include("tasks.usage.urls")),
    path("tasks/<uuid:task_id>/", include("tasks.lifecycle.urls")),
    path("sessions/<uuid:session_id>/review/", include("tasks.review.urls")),
    path("", include("tasks.pulls.urls")),
    path("", include("tasks.environment.urls")),
    path("", include("tasks.network.urls")),
    path("", include("tasks.checks.urls")),
    path("", include("tasks.services.urls")),
    path("tasks/<uuid:task_id>/previews/", include("tasks.previews.urls")),
    path("", include("tasks.commit_rules.urls")),
    path("", include("tasks.terminal.urls")),
]
