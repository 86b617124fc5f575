"""A stand-in for GitHub on loopback: REST, GraphQL, git, browser pages and webhooks.

    def test_merging(github, client):
        alice = github.user("alice")
        acme = github.organization("acme", admins=[alice])
        web = github.repository(acme, "web", {"README.md": "# Web\\n"})
        installation = github.install(acme)
        github.push(web, "fix", {"fix.txt": "Fixed\\n"})
        pull = github.open_pull(web, "fix", by=alice)
        github.check(pull, "tests", "failure", log="1 failed")
        github.hooks.deliver(client)  # what has happened so far, through Django's test client
        ...
        assert pull.merged_at

The fixture `github` points this process's settings at it. For a real server:

    with Github(folder) as github, Site(other, model, **github.environment) as site:
        github.hooks.send_to(f"{site.url}/webhooks/github/")

`Github(folder, enterprise=True)` answers under /api/v3, as GitHub Enterprise Server does. Every
REST request is checked against GitHub's OpenAPI description, and a violation fails the test.

What people do on GitHub is in `accounts.py`, `work.py` and `merging.py`, what CI does in
`checks.py`, outages in `standin.py`, and the control of deliveries in `webhooks.py`. The fields in
`state.py` may also be set directly, which changes GitHub without a webhook.
"""

from tests.support.github.standin import Github

__all__ = ["Github"]
