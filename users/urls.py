from django.urls import path

from users.views import account, sign_in

urlpatterns = [
    path("sign-in/", sign_in.sign_in, name="sign_in"),
    path("sign-in/<slug:secret>/", sign_in.login_link, name="login_link"),
    path("welcome/<slug:secret>/", sign_in.first_run, name="first_run"),
    path("sign-out/", sign_in.sign_out, name="sign_out"),
    path("account/", account.account, name="account"),
    path("account/name/", account.rename, name="rename_account"),
    path("account/password/", account.change_password, name="change_password"),
    path("account/commits/", account.configure_commits, name="configure_commits"),
    path("account/signing-key/", account.replace_signing_key, name="replace_signing_key"),
    path("account/tokens/", account.create_token, name="create_token"),
    path("account/tokens/<int:token_id>/revoke/", account.revoke_token, name="revoke_token"),
]
