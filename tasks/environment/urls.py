"""The routes for a repository's environment and a task's setup."""

from django.urls import include, path

from tasks.environment import views

of_repository = [
    path("", views.environment, name="environment"),
    path("variables/", views.set_variables, name="set_variables"),
    path("variables/<str:variable_name>/remove/", views.remove_variable, name="remove_variable"),
    path("clear-cache/", views.clear_cache, name="clear_cache"),
    path("prepare/", views.prepare, name="prepare_task"),
]

urlpatterns = [
    path("repositories/<uuid:repository_id>/environment/", include(of_repository)),
    path("tasks/<uuid:task_id>/setup-log/", views.setup_log, name="setup_log"),
    path("tasks/<uuid:task_id>/trust/", views.trust_fork, name="trust_fork"),
    path("turns/<uuid:turn_id>/skip-setup/", views.skip_setup, name="skip_setup"),
]
