from django.urls import path

from users.views import sign_in

urlpatterns = [
    path("sign-in/", sign_in.sign_in, name="sign_in"),
    path("sign-in/<slug:secret>/", sign_in.login_link, name="login_link"),
    path("welcome/<slug:secret>/", sign_in.first_run, name="first_run"),
    path("sign-out/", sign_in.sign_out, name="sign_out"),
]
