from django.urls import include, path

from tasks.commit_rules import views

of_repository = [
    path("", views.commit_rules, name="commit_rules"),
    path("example/", views.branch_example, name="branch_example"),
]

urlpatterns = [path("repositories/<uuid:repository_id>/commit-rules/", include(of_repository))]
