"""Opening a pull request, and its webhooks, against a GitHub emulator that others wrote."""

import base64

from tests.live.test_github_sign_in import come_by_github
from tests.support.command_line import CommandLine
from tests.support.emulator import INSTALLATION
from tests.support.repositories import git, http_server, make_repository
from tests.support.visitor import Visitor
from tests.support.waiting import until

# The emulator can neither list an installation's repositories nor serve git. So the repository
# is entered by hand, with the address of a git server, and its branch is mirrored through REST.
LINK = """
from githubdata.models import GithubRepository, Installation
from organizations.models import Organization
organization = Organization.objects.get(slug={slug!r})
installation = Installation.objects.create(
    id={installation}, organization=organization, account_id={web[owner][id]}, account_login="acme"
)
repository = organization.repositories.create(
    name="acme/web", kind="github", url={url!r}, status="ready", default_branch="main"
)
GithubRepository.objects.create(
    id={web[id]}, installation=installation, repository=repository, full_name="acme/web"
)
print(repository.pk)
"""
RECEIPTS = """
from githubdata.models import Receipt
print([str(each) for each in Receipt.objects.filter(outcome="processed")])
"""


def mirror(emulator, branch):
    sha = emulator.api("GET", "/repos/acme/web/git/ref/heads/main")["object"]["sha"]
    emulator.api("POST", "/repos/acme/web/git/refs", {"ref": f"refs/heads/{branch}", "sha": sha})
    file = {"message": "Greet", "branch": branch, "content": base64.b64encode(b"hi\n").decode()}
    emulator.api("PUT", "/repos/acme/web/contents/hello.txt", file)


def test_a_pull_request_is_opened_as_the_owner_and_followed_by_webhook(emulated, tmp_path):
    site, emulator = emulated
    come_by_github(site, emulator, "alice", Visitor(site.owner).http)
    remote = make_repository(tmp_path / "web", {"README.md": "# Web\n"}, bare=True)
    with http_server(remote.parent, token="") as server:
        web, url = emulator.api("GET", "/repos/acme/web"), f"{server.url}/{remote.name}"
        link = LINK.format(slug=site.slug, installation=INSTALLATION, web=web, url=url)
        repository = remote, site.command("shell", "-c", link)
        task = site.task("Greet [[write hello.txt hi]]", repository=repository)
        task.turn()
        mirror(emulator, task.branch)

        foundry = CommandLine(tmp_path, site.url, site.owner.token)
        opened = foundry.run("pr", task.id, "--title", "Greet", "--body", "Hello")
        assert opened.stderr.endswith("Opened pull request #1.\n")
        assert foundry("pr", task.id) == opened.stdout

    assert git(remote, "show", f"{task.branch}:hello.txt") == "hi"
    (pull,) = emulator.api("GET", "/repos/acme/web/pulls")
    assert (pull["user"]["login"], pull["head"]["ref"]) == ("alice", task.branch)
    assert opened.stdout == f"{pull['html_url']}\n"
    until(lambda: "pull_request.opened" in site.command("shell", "-c", RECEIPTS), "its webhook")
    listed = site.owner.get(f"/orgs/{site.slug}/tasks")["items"]
    assert [(each["id"], each["pull_number"]) for each in listed] == [(task.id, 1)]

    emulator.api("PATCH", "/repos/acme/web/pulls/1", {"state": "closed"})
    until(lambda: task.state()["status"] == "closed", "the task to close", 30, every=0.25)
