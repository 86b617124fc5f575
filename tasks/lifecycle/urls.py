"""The routes of the buttons that unarchive a task, and sleep, wake or rebuild its sandbox."""

from django.urls import path

from tasks.lifecycle import views

urlpatterns = [
    path("unarchive/", views.unarchive, name="unarchive"),
    path("sleep/", views.sleep, name="sleep"),
    path("wake/", views.wake, name="wake"),
    path("rebuild/", views.rebuild, name="rebuild"),
]
