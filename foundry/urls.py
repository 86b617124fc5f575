from django.urls import include, path

from foundry import api

urlpatterns = [
    path("api/v1/", api.urls()),
    path("", include("users.urls")),
    path("", include("organizations.urls")),
    path("", include("tasks.urls")),
]
