"""The routes for a repository's environment and a task's setup."""

from django.urls import include, path

from tasks.environment import setup_views, views

of_repository = [
    path("", views.environment, name="environment"),
    path("variables/", views.set_variables, name="set_variables"),
    path("variables/<str:variable_name>/remove/", views.remove_variable, name="remove_variable"),
    path("variables/<str:variable_name>/mark/", views.mark_variable, name="mark_variable"),
    path("clear-cache/", views.clear_cache, name="clear_cache"),
    path("prepare/", views.prepare, name="prepare_task"),
    path("suggestion/", setup_views.suggestion, name="suggestion"),
    path("suggestion/accept/", setup_views.accept_suggestion, name="accept_suggestion"),
    path("suggestion/dismiss/", setup_views.dismiss_suggestion, name="dismiss_suggestion"),
]

of_task = [
    path("accept-suggestion/", setup_views.accept_for_task, name="accept_for_task"),
    path("accept-proposal/", setup_views.accept_proposal, name="accept_proposal"),
    path("run/", setup_views.run_setup, name="run_setup"),
    path("skip/", setup_views.go_on_without_setup, name="go_on_without_setup"),
]

urlpatterns = [
    path("repositories/<uuid:repository_id>/environment/", include(of_repository)),
    path("tasks/<uuid:task_id>/setup/", include(of_task)),
    path("sessions/<uuid:session_id>/mend-setup/", setup_views.mend_setup, name="mend_setup"),
    path("tasks/<uuid:task_id>/setup-log/", views.setup_log, name="setup_log"),
    path("tasks/<uuid:task_id>/trust/", views.trust_fork, name="trust_fork"),
    path("turns/<uuid:turn_id>/skip-setup/", views.skip_setup, name="skip_setup"),
]
