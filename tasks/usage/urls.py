"""The routes for usage reports and limits."""

from django.urls import path

from tasks.usage import views

urlpatterns = [
    path("usage/", views.usage, name="usage"),
    path("usage/export/", views.export, name="export_usage"),
    path("settings/limits/", views.limits, name="limits"),
]
