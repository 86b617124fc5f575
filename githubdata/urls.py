from django.urls import include, path

from githubdata.views import apps, installations, overview, webhooks

settings_patterns = [
    path("", overview.overview, name="github_settings"),
    path("app/", apps.create, name="create_github_app"),
    path("app/remove/", apps.remove, name="remove_github_app"),
    path("install/", installations.install, name="install_github_app"),
    path("link/", installations.linkable, name="linkable_installations"),
    path("<int:installation_id>/link/", installations.link, name="link_installation"),
    path("<int:installation_id>/sync/", installations.sync, name="sync_installation"),
    path("<int:installation_id>/unlink/", installations.unlink, name="unlink_installation"),
]

urlpatterns = [
    path("o/<slug:slug>/settings/github/", include(settings_patterns)),
    path("github/created/", apps.created, name="github_app_created"),
    path("github/installed/", installations.installed, name="github_installed"),
    path("webhooks/github/", webhooks.webhook, name="github_webhook"),
]
