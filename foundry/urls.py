from django.urls import include, path

urlpatterns = [
    path("", include("users.urls")),
    path("", include("organizations.urls")),
    path("", include("tasks.urls")),
]
