"""The URLs of the pull request views."""

from django.urls import path

from tasks.pulls import views

urlpatterns = [
    path("tasks/<uuid:task_id>/pull/", views.propose, name="propose"),
    path("tasks/<uuid:task_id>/pull/typed/", views.keep_proposal, name="keep_proposal"),
    path("tasks/<uuid:task_id>/pull/ready/", views.ready, name="mark_ready"),
    path("tasks/<uuid:task_id>/pull/merge/", views.merge_form, name="merge_form"),
    path("tasks/<uuid:task_id>/pull/refresh/", views.refresh, name="refresh_pull"),
    path("sessions/<uuid:session_id>/checks/", views.checks, name="checks"),
    path("sessions/<uuid:session_id>/checks/fix/", views.fix, name="fix"),
    path("sessions/<uuid:session_id>/checks/auto-fix/", views.auto_fix, name="auto_fix"),
    path("repositories/<uuid:repository_id>/review-bots/", views.review_bots, name="review_bots"),
]
