"""The routes for a repository's services, and for one service in a task."""

from django.urls import include, path

from tasks.services import views

of_repository = [
    path("", views.save_service, name="save_service"),
    path("remove/", views.remove_service, name="remove_service"),
    path("move/", views.move_service_up, name="move_service"),
]

of_task = [
    path("log/", views.service_log, name="service_log"),
    path("restart/", views.restart_service, name="restart_service"),
]

urlpatterns = [
    path("repositories/<uuid:repository_id>/services/", include(of_repository)),
    path("tasks/<uuid:task_id>/services/<str:service_name>/", include(of_task)),
]
