"""The routes for network settings, and for a task's Network tab."""

from django.urls import include, path

from tasks.network import views

of_repository = [
    path("", views.set_network, name="set_network"),
    path("hosts/", views.add_hosts, name="add_hosts"),
    path("hosts/remove/", views.remove_host, name="remove_host"),
]

of_task = [
    path("", views.task_network, name="task_network"),
    path("mark/", views.task_mark, name="network_mark"),
    path("allow/", views.allow_host, name="allow_host"),
]

urlpatterns = [
    path("o/<slug:slug>/settings/network/", views.network_limits, name="network_limits"),
    path("repositories/<uuid:repository_id>/network/", include(of_repository)),
    path("tasks/<uuid:task_id>/network/", include(of_task)),
]
