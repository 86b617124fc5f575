import pytest
from allauth.socialaccount.models import SocialAccount, SocialToken
from django.contrib.auth import get_user
from django.core import serializers
from django.urls import reverse

from foundry.core.models import Job
from foundry.core.secrets import seal
from githubdata.actions.apps import remove_app
from githubdata.identity import has_identity, login_of
from githubdata.models import App, Identity
from organizations.actions.members import create_invitation
from organizations.models import Invitation
from tests.support.github.state import key_pair
from users.actions.accounts import set_password
from users.models import User


def signed_in(response):
    user = get_user(response.client)
    return user if user.is_authenticated else None


def invitation_by(owner, organization, role="member"):
    return create_invitation(organization, role=role, days=1, by=owner).split("/")[-2]


def leave_for_github(client):
    return client.post(reverse("github_login"))["Refresh"].partition("url=")[2]


def test_without_an_app_nothing_of_github_shows(client, owner, organization):
    join = reverse("join", args=[invitation_by(owner, organization)])
    for url in (reverse("sign_in"), join):
        assert "GitHub" not in client.get(url).text
    assert client.post(reverse("github_login")).status_code == 404
    assert client.get(reverse("github_callback")).status_code == 404
    client.force_login(owner)
    # It is named as one of the hosts that take a signing key, which needs no App.
    before, _, after = client.get(reverse("account")).text.partition('id="key-places"')
    assert "GitHub" not in before + after.partition("</details>")[2]


def test_an_app_comes_and_goes_without_a_restart(
    github_without_app, come_back, owner, organization
):
    app = github_without_app.app
    App.objects.create(
        github_id=app.id,
        slug=app.slug,
        client_id=app.client_id,
        sealed_client_secret=seal(app.client_secret),
        sealed_private_key=seal(key_pair()[0]),
    )
    come_back(github_without_app.user("alice"), owner)
    assert has_identity(owner)

    remove_app(organization, by=owner)
    assert not has_identity(owner)


@pytest.mark.parametrize("github", ["root", "enterprise"], indirect=True)
def test_a_member_of_the_linked_organization_gets_an_account(github, acme, come_back, organization):
    jobs = Job.objects.count()
    response = come_back(acme.bob, next="/notifications/")

    user = signed_in(response)
    assert (user.email, user.name, response.url) == ("bob@example.com", "Bob", "/notifications/")
    assert organization.memberships.get(user=user).role == "member"
    assert Job.objects.count() == jobs
    assert signed_in(come_back(acme.bob, next="//elsewhere.example")) == user
    assert come_back(acme.bob, next="//elsewhere.example").url == "/"


def test_tokens_are_stored_only_encrypted(github, acme, come_back):
    come_back(acme.bob)
    stored = serializers.serialize("json", Identity.objects.all())
    assert "ghu_" not in stored
    assert "ghr_" not in stored
    assert not SocialToken.objects.exists()
    assert not SocialAccount.objects.exists()


@pytest.mark.parametrize("who", ["stranger", "invitee", "collaborator", "member of another"])
def test_anyone_else_gets_nothing(who, github, acme, come_back):
    carol = github.user("carol")
    if who in ("invitee", "collaborator"):
        github.grant(acme.web, carol, "write")
    if who == "invitee":
        github.invite(acme.account, carol)
    if who == "member of another":
        github.install(github.organization("unlinked", admins=[carol]))

    response = come_back(carol)

    assert (response.status_code, signed_in(response)) == (403, None)
    assert "Ask for an invitation" in response.text
    assert (User.objects.count(), Identity.objects.count()) == (1, 1)


def test_an_invitation_admits_one_person(github, acme, come_back, owner, organization, client):
    secret = invitation_by(owner, organization, "admin")
    assert secret in client.get(reverse("join", args=[secret])).text
    leaving = client.post(reverse("github_login"), {"invitation": secret})

    first = come_back(github.user("carol"), invitation=secret)
    second = client.get(github.agree(leaving["Refresh"].partition("url=")[2], github.user("dave")))

    assert organization.memberships.get(user=signed_in(first)).role == "admin"
    assert "already been used" in second.text
    assert User.objects.count() == 2


def test_the_same_email_never_links_an_account(github, acme, come_back, owner, organization):
    acme.bob.email = "Owner@Example.com"
    response = come_back(acme.bob, invitation=invitation_by(owner, organization))
    assert (response.status_code, signed_in(response)) == (409, None)
    assert login_of(owner) == "alice"
    assert Invitation.objects.exists()


@pytest.mark.parametrize("lacking", ["verification", "permission"])
def test_without_a_verified_email_githubs_own_address_is_used(lacking, github, acme, come_back):
    if lacking == "verification":
        acme.bob.email_verified = False
    else:
        del github.app.permissions["emails"]
    assert signed_in(come_back(acme.bob)).email == f"{acme.bob.id}+bob@users.noreply.github.com"


def test_an_account_is_known_by_its_id_and_not_by_its_name(github, acme, come_back, owner):
    acme.alice.login = "alicia"
    assert signed_in(come_back(github.user("alice"))) is None
    assert signed_in(come_back(acme.alice)) == owner
    assert login_of(owner) == "alicia"


def test_connecting_is_one_to_one(acme, come_back, owner, teammate):
    assert "connected to another account" in come_back(acme.alice, teammate).text
    assert "Disconnect that one first" in come_back(acme.bob, owner).text
    assert (login_of(owner), login_of(teammate)) == ("alice", "")


def test_disconnecting_takes_the_repositories_but_not_an_invitation(acme, come_back, teammate):
    client = come_back(acme.bob, teammate).client
    assert teammate.repository_access.count() == 2
    client.post(reverse("disconnect_github"))
    assert not has_identity(teammate)
    assert not teammate.repository_access.exists()
    assert teammate.memberships.count() == 1


def test_disconnecting_never_locks_someone_out(github, acme, come_back, owner, organization):
    member = come_back(acme.bob)
    assert "has to stay connected" in member.client.post(reverse("disconnect_github")).text
    assert organization.memberships.filter(user=signed_in(member)).exists()

    invited = come_back(github.user("carol"), invitation=invitation_by(owner, organization))
    assert "Set a password first" in invited.client.post(reverse("disconnect_github")).text
    set_password(carol := signed_in(invited), "correct horse battery")
    invited.client.force_login(carol)
    invited.client.post(reverse("disconnect_github"))
    assert not has_identity(carol)


def test_an_answer_counts_once_and_only_in_the_browser_that_asked(github, acme, client, come_back):
    answer = github.agree(leave_for_github(client), acme.bob)
    elsewhere = type(client)().get(answer)
    assert (elsewhere.status_code, signed_in(elsewhere)) == (400, None)
    assert signed_in(client.get(answer))
    assert "already used" in client.get(answer).text


def test_an_attempt_to_sign_in_never_connects_whoever_signed_in_since(
    github, acme, client, teammate
):
    answer = github.agree(leave_for_github(client), acme.bob)
    client.force_login(teammate)
    assert client.get(answer).status_code == 403
    assert not has_identity(teammate)


def test_each_failure_says_what_happened(github, acme, come_back, settings):
    assert "You cancelled" in come_back(None).text
    for matching in ("GET /user$", "/user/installations", "/user/emails"):
        github.down(matching=matching, times=1)
        assert "GitHub is not working at the moment" in come_back(acme.bob).text
    settings.FOUNDRY_GITHUB_APP_CLIENT_SECRET = "mistyped"
    assert "client secret" in come_back(acme.bob).text
    assert User.objects.count() == 1


def test_someone_already_admitted_signs_in_while_the_rest_of_the_api_is_down(
    github, acme, come_back
):
    bob = signed_in(come_back(acme.bob))
    github.down(matching="/user/")
    assert signed_in(come_back(acme.bob)) == bob
    assert (bob.memberships.count(), bob.repository_access.count()) == (2, 2)
