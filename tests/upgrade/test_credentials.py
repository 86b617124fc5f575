"""Nobody has to sign in again, or enter a secret again."""

import json
import subprocess

from tests.support.waiting import until
from tests.upgrade.releases import TODAY
from tests.upgrade.servers import Browser


def test_tokens_and_signed_in_browsers_still_work(home):
    for person in (home.site.owner, home.site.teammate):
        assert person.get("/me")["email"] == person.email
        assert f"Signed in as {person.email}" in person.browser.get("/account/").text


def test_a_password_still_signs_in(home):
    owner, browser = home.site.owner, Browser(home.site)
    browser.post("/sign-in/", email=owner.email, password=owner.password)
    assert f"Signed in as {owner.email}" in browser.get("/account/").text


def test_an_unused_sign_in_link_still_works(home):
    (browser := Browser(home.site)).get(home.login_link)
    assert f"Signed in as {home.site.teammate.email}" in browser.get("/account/").text


def test_an_open_invitation_still_admits(home):
    account = {"name": "Carol", "email": "carol@example.com", "password": "Carol’s own password"}
    joined = Browser(home.site).post(home.invitation, **account)
    assert joined.url == f"{home.site.url}/o/{home.site.slug}/"


def test_github_takes_the_stored_app_and_the_stored_authorization(home):
    owner, task = home.site.owner, home.tasks["in review"]
    home.github.comment(home.pull, "Sent after the upgrade.", by=home.reviewer)

    def comments():
        return [each["body"] for each in owner.get(f"/tasks/{task.id}/pull")["pull"]["comments"]]

    until(lambda: "Sent after the upgrade." in comments(), "the webhook to be taken")
    task.do("merge", method="squash")
    assert home.pull.merged_by.login == "alice"


def test_the_released_client_and_todays_both_talk_to_todays_server(home, release):
    task = home.tasks["history"]
    environment = {"FOUNDRY_URL": home.site.url, "FOUNDRY_TOKEN": home.site.owner.token}
    for version in (release, TODAY):
        command = [version.foundry, "task", "show", task.id, "--json"]
        shown = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
        assert json.loads(shown.stdout)["branch"] == task.branch
