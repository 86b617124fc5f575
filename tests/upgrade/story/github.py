"""Pull requests, at the stand-in for GitHub."""

from tests.support.waiting import until


def connect(home):
    site, github = home.site, home.github
    alice, home.reviewer = github.user("alice"), github.user("dave")
    acme = github.organization("acme", admins=[alice], members=[home.reviewer])
    home.web = github.repository(acme, "web", {"README.md": "# Web\n"})
    github.push(home.web, "typo", {"README.md": "# The web\n"})
    github.open_pull(home.web, "typo", by=home.reviewer, title="Fix a typo", body="A small one.")

    leaving = site.owner.browser.post("/accounts/github/login/").headers["Refresh"]
    site.owner.browser.get(github.agree(leaving.partition("url=")[2], alice)).raise_for_status()
    site.owner.call("PUT", f"/orgs/{site.slug}/github/installations/{github.install(acme).id}")
    github.hooks.send_to(f"{site.url}/webhooks/github/")
    site.settle()
    found = until(lambda: site.owner.get(f"/orgs/{site.slug}/repos?q=web")["items"], "the sync")
    home.web_repository = home.web.path, found[0]["id"]


def merge_a_pull_request(home):
    task = home.site.task("[[write merged.txt Merged]]", repository=home.web_repository)
    home.tasks["merged"] = task
    task.turn()
    task.do("pull", title="Add a file", body="It was missing.", draft=True)
    task.do("pull/ready")
    task.do("merge", method="squash")


def have_a_pull_request_reviewed(home):
    owner, github, reviewer = home.site.owner, home.github, home.reviewer
    task = home.site.task("[[write open.txt Open]]", repository=home.web_repository)
    home.tasks["in review"] = task
    task.turn()
    task.do("pull")
    with github.lock:
        home.pull = pull = home.web.pulls[len(home.web.pulls)]
        github.check(pull, "tests", "failure", summary="1 failed", log="FAILED test_open")
        github.status(pull, "lint", "success", "Clean")
        github.comment(pull, "Thanks.", by=reviewer)
        github.review(pull, "CHANGES_REQUESTED", "Nearly.", by=reviewer)
        github.review_comment(pull, "Say more here.", by=reviewer, path="open.txt")
        github.request_review(pull, reviewer)

    home.site.wait_for_row("SELECT 1 FROM githubdata_check LIMIT 1 OFFSET 1", "both checks")
    home.site.wait_for_row(
        "SELECT 1 FROM githubdata_comment LIMIT 1 OFFSET 2", "all three comments"
    )
    shown = owner.get(f"/tasks/{task.id}/pull")["pull"]
    failed = [check["id"] for check in shown["checks"] if check["name"] == "tests"]
    owner.post(f"/tasks/{task.id}/pull/fix", checks=failed, comments=[shown["comments"][-1]["id"]])
    task.turn(2)
