from django.urls import include, path

from organizations.views import audit, general, keys, members, personal_keys, repositories

settings_patterns = [
    path("", general.general, name="settings"),
    path("leave/", general.leave, name="leave_organization"),
    path("delete/", general.delete, name="delete_organization"),
    path("repositories/", repositories.repositories, name="repositories"),
    path("model-keys/", keys.model_keys, name="model_keys"),
    path("model-keys/remove/", keys.remove, name="remove_model_key"),
    path("model-keys/test/", keys.try_key, name="test_model_key"),
    path("model-keys/personal/", keys.set_personal_key_use, name="allow_personal_keys"),
    path("members/", members.members, name="members"),
    path("members/<int:membership_id>/role/", members.change_role, name="change_role"),
    path("members/<int:membership_id>/remove/", members.remove, name="remove_member"),
    path(
        "invitations/<int:invitation_id>/revoke/",
        members.revoke_invitation,
        name="revoke_invitation",
    ),
    path("audit/", audit.audit, name="audit"),
    path("audit.csv", audit.export, {"kind": "csv"}, name="audit_csv"),
    path("audit.jsonl", audit.export, {"kind": "jsonl"}, name="audit_jsonl"),
]

repository_patterns = [
    path("check/", repositories.check, name="check_repository"),
    path("token/", repositories.replace_token, name="replace_repository_token"),
    path("forget-host-keys/", repositories.forget_host_keys, name="forget_host_keys"),
    path("address/", repositories.move, name="move_repository"),
    path("retire/", repositories.retire, name="retire_repository"),
    path("reinstate/", repositories.reinstate, name="reinstate_repository"),
    path("remove/", repositories.remove, name="remove_repository"),
]

urlpatterns = [
    path("", include("organizations.billing.urls")),
    path("organizations/new/", general.new_organization, name="new_organization"),
    path("join/<slug:secret>/", members.join, name="join"),
    path("o/<slug:slug>/settings/", include(settings_patterns)),
    path("repositories/<uuid:repository_id>/", include(repository_patterns)),
    path("account/model-keys/", personal_keys.personal_keys, name="personal_keys"),
    path("account/model-keys/remove/", personal_keys.remove, name="remove_personal_key"),
    path("account/model-keys/test/", personal_keys.try_key, name="test_personal_key"),
    path("server/model-keys/", keys.server_keys, name="server_keys"),
    path("server/model-keys/<slug:slug>/", keys.grant_server_keys, name="grant_server_keys"),
]
