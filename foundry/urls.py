from django.contrib import admin
from django.urls import include, path

from foundry import api
from foundry.health import healthz
from foundry.metrics import metrics

handler400 = "foundry.core.middleware.bad_request"

urlpatterns = [
    path("healthz", healthz, name="healthz"),
    path("metrics", metrics, name="metrics"),
    path("api/v1/", api.urls()),
    path("admin/", admin.site.urls),
    path("inspector/", include("foundry.inspector.urls")),
    path("", include("users.urls")),
    path("", include("organizations.urls")),
    path("", include("githubdata.identity.urls")),
    path("", include("githubdata.urls")),
    path("", include("tasks.urls")),
]
