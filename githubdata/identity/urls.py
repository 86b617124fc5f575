from django.urls import path

from githubdata.identity import views

urlpatterns = [
    path("accounts/github/login/", views.start, name="github_login"),
    path("accounts/github/login/callback/", views.callback, name="github_callback"),
    path("account/github/disconnect/", views.disconnect, name="disconnect_github"),
]
