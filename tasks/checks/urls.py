"""The routes for a repository's check and its runs."""

from django.urls import path

from tasks.checks import views

urlpatterns = [
    path(
        "repositories/<uuid:repository_id>/environment/check/",
        views.configure,
        name="configure_check",
    ),
    path("sessions/<uuid:session_id>/check/", views.beside_changes, name="check_beside_changes"),
    path("tasks/<uuid:task_id>/check/", views.in_dialog, name="check_in_dialog"),
    path("tasks/<uuid:task_id>/check/output/", views.output, name="check_output"),
    path("tasks/<uuid:task_id>/check/run/", views.start, name="run_check"),
    path("check-runs/<uuid:run_id>/log/", views.log, name="check_log"),
    path("check-runs/<uuid:run_id>/stop/", views.stop, name="stop_check"),
    path("check-runs/<uuid:run_id>/send/<uuid:session_id>/", views.send, name="send_check"),
]
