"""Whatever the pages can do, the API can."""

import re
from uuid import uuid4

from django.db import transaction
from django.urls import URLResolver, get_resolver

from foundry.api import api

# Each page that takes a POST, by its URL's name, and the calls that do the same.
COUNTERPARTS = {
    "rename_account": "PATCH /me",
    "change_password": "PUT /me/password",
    "create_token": "POST /me/tokens",
    "revoke_token": "DELETE /me/tokens/{}",
    "save_defaults": "PUT /me/defaults",
    "make_default": "PUT /me/defaults",
    "disconnect_github": "DELETE /me/github",
    "mark_all_read": "POST /notifications/read",
    "new_organization": "POST /orgs",
    "settings": "PATCH /orgs/{}",
    "delete_organization": "DELETE /orgs/{}",
    "leave_organization": "POST /orgs/{}/leave",
    "members": "POST /orgs/{}/invitations",
    "revoke_invitation": "DELETE /orgs/{}/invitations/{}",
    "join": "POST /invitations/accept",
    "change_role": "PATCH /orgs/{}/members/{}",
    "remove_member": "DELETE /orgs/{}/members/{}",
    "model_keys": "PUT /orgs/{}/model-keys/{}",
    "remove_model_key": "DELETE /orgs/{}/model-keys/{}",
    "test_model_key": "POST /orgs/{}/model-keys/{}/test",
    "allow_personal_keys": "PUT /orgs/{}/personal-keys",
    "personal_keys": "PUT /me/model-keys/{}",
    "remove_personal_key": "DELETE /me/model-keys/{}",
    "test_personal_key": "POST /me/model-keys/{}/test",
    "grant_server_keys": "PUT /server/model-keys/{}",
    "repositories": "POST /orgs/{}/repos",
    "check_repository": "POST /repos/{}/check",
    "replace_repository_token": "PUT /repos/{}/token",
    "forget_host_keys": "DELETE /repos/{}/host-keys",
    "move_repository": "PUT /repos/{}/address",
    "retire_repository": "POST /repos/{}/retire",
    "reinstate_repository": "POST /repos/{}/reinstate",
    "remove_repository": "DELETE /repos/{}",
    "commit_rules": "PATCH /repos/{}/commit-rules",
    "configure_commits": "PATCH /me",
    "replace_signing_key": "POST /me/signing-key",
    "environment": "PATCH /repos/{}/environment",
    "configure_check": "PATCH /repos/{}/environment",
    "run_check": "POST /tasks/{}/check",
    "stop_check": "POST /check-runs/{}/stop",
    "send_check": "POST /check-runs/{}/send",
    "set_variables": "POST /repos/{}/variables",
    "mark_variable": "PATCH /repos/{}/variables/{}",
    "remove_variable": "DELETE /repos/{}/variables/{}",
    "set_network": "PATCH /repos/{}/environment",
    "save_service": "PATCH /repos/{}/environment",
    "remove_service": "PATCH /repos/{}/environment",
    "move_service": "PATCH /repos/{}/environment",
    "restart_service": "POST /tasks/{}/services/{}/restart",
    "add_hosts": "PATCH /repos/{}/environment",
    "remove_host": "PATCH /repos/{}/environment",
    "allow_host": "POST /tasks/{}/network/allow",
    "network_limits": "PATCH /orgs/{}/network",
    "clear_cache": "DELETE /repos/{}/cache",
    "prepare_task": "POST /repos/{}/prepare",
    "limits": "PATCH /orgs/{}/limits",
    "checkout": "POST /orgs/{}/billing/checkout",
    "billing_portal": "POST /orgs/{}/billing/portal",
    "cancel_subscription": "POST /orgs/{}/billing/cancel",
    "resume_subscription": "POST /orgs/{}/billing/resume",
    "release_seat": "DELETE /orgs/{}/billing/seats/{}",
    "remove_github_app": "DELETE /orgs/{}/github/app",
    "link_installation": "PUT /orgs/{}/github/installations/{}",
    "sync_installation": "POST /orgs/{}/github/installations/{}/sync",
    "unlink_installation": "DELETE /orgs/{}/github/installations/{}",
    "create_task": "POST /orgs/{}/tasks",
    "demo": "POST /orgs/{}/demo",
    "rename_task": "PATCH /tasks/{}",
    "take_over": "POST /tasks/{}/take-over",
    "push": "POST /tasks/{}/push",
    "sync": "POST /tasks/{}/sync",
    "merge": "POST /tasks/{}/merge",
    "revert": "POST /tasks/{}/revert",
    "archive": "POST /tasks/{}/archive",
    "unarchive": "POST /tasks/{}/unarchive",
    "sleep": "POST /tasks/{}/sleep",
    "wake": "POST /tasks/{}/wake",
    "rebuild": "POST /tasks/{}/rebuild",
    "skip_setup": "POST /tasks/{}/setup/skip",
    "go_on_without_setup": "POST /tasks/{}/setup/skip",
    "run_setup": "POST /tasks/{}/setup/run",
    "accept_suggestion": "POST /repos/{}/suggestion/accept",
    "accept_for_task": "POST /tasks/{}/suggestion/accept",
    "dismiss_suggestion": "POST /repos/{}/suggestion/dismiss",
    "mend_setup": "POST /sessions/{}/mend-setup",
    "accept_proposal": "POST /tasks/{}/setup/proposal/accept",
    "trust_fork": "POST /tasks/{}/trust",
    "propose": "POST /tasks/{}/pull",
    "mark_ready": "POST /tasks/{}/pull/ready",
    "refresh_pull": "POST /tasks/{}/pull/refresh",
    "fix": "POST /tasks/{}/pull/fix",
    "auto_fix": "PUT /tasks/{}/pull/auto-fix",
    "review_bots": "POST /repos/{}/review-bots",
    "create_session": "POST /tasks/{}/sessions",
    "rename_session": "PATCH /sessions/{}",
    "configure_session": "PATCH /sessions/{}",
    "close_session": "DELETE /sessions/{}",
    "reopen_session": "POST /sessions/{}/reopen",
    "mark_read": "POST /sessions/{}/read",
    "mark_unread": "POST /sessions/{}/unread",
    "stop": "POST /sessions/{}/cancel",
    "send_message": "POST /sessions/{}/messages",
    "review_comments": "POST /sessions/{}/comments",
    "review_viewed": "PUT /tasks/{}/viewed",
    "review_edit": "PUT /tasks/{}/file",
    "attach": "POST /attachments",
    "detach": "DELETE /attachments/{}",
    "edit_message": "PATCH /messages/{}",
    "withdraw_message": "DELETE /messages/{}",
    "retry": "POST /messages/{}/retry",
    "approve_plan": "POST /messages/{}/approve",
    "rewind": "POST /messages/{}/rewind",
    "answer": "POST /permissions/{}, POST /questions/{}",
    "abort": "POST /tasks/{}/abort",
    "finish_merge": "POST /tasks/{}/resolve",
    "overrule": "POST /jobs/{}/overrule",
    "undo": "POST /jobs/{}/undo",
    "withdraw_operation": "DELETE /jobs/{}",
    "dismiss": "POST /jobs/{}/dismiss",
    "resolve": "POST /jobs/{}/resolve",
}
EXEMPT = {
    "sign_in": "It starts a browser's session; the API has tokens.",
    "sign_out": "It ends a browser's session; a token is revoked.",
    "login_link": "It signs a browser in. A program has its token.",
    "first_run": "There is no token before the first account.",
    "github_login": "GitHub asks for consent in a browser.",
    "create_github_app": "GitHub's manifest flow runs in a browser.",
    "draft": "It keeps what is being typed into a page.",
    "keep_message": "It keeps what is being typed into a page.",
    "keep_proposal": "It keeps what is being typed into a page.",
}
# The API itself, what other servers call, and the inspector, which has JSON of its own.
NOT_PAGES = ("api/", "webhooks/", "admin/", "inspector/")
ANY = {"uuid": str(uuid4()), "int": "1"}


def pages(patterns=None, prefix=""):
    for pattern in get_resolver().url_patterns if patterns is None else patterns:
        route = prefix + str(pattern.pattern)
        if isinstance(pattern, URLResolver):
            yield from pages(pattern.url_patterns, route)
        elif not route.startswith(NOT_PAGES):
            yield pattern.name, route


def test_every_page_that_takes_a_post_has_a_counterpart_in_the_api(client, outsider):
    def takes_post(route):
        path = re.sub(r"<(?:(\w+):)?\w+>", lambda found: ANY.get(found[1], "any"), route)
        client.force_login(outsider)
        with transaction.atomic():
            status = client.post(f"/{path}").status_code
            transaction.set_rollback(True)
        return status != 405

    posted_to = {name for name, route in pages() if takes_post(route)}
    listed = COUNTERPARTS.keys() | EXEMPT.keys()
    assert not posted_to - listed, (
        f"These pages take a POST: {sorted(posted_to - listed)}. Give each an API route that calls "
        f"the same action, and name it in COUNTERPARTS in {__file__}. If the API cannot do it, "
        "say why in EXEMPT. If the page only reads, mark it with @require_safe."
    )
    assert not listed - posted_to, f"Take {sorted(listed - posted_to)} out of {__file__}."


def test_the_counterparts_exist():
    paths = api.get_openapi_schema(path_prefix="/")["paths"]
    routes = {
        re.sub(r"\{\w+\}", "{}", f"{method.upper()} {path}")
        for path, methods in paths.items()
        for method in methods
    }
    named = {call for calls in COUNTERPARTS.values() for call in calls.split(", ")}
    assert not named - routes, f"The API has no {sorted(named - routes)}."
