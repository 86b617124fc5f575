"""Where the API and the pages show what a home holds. None of these reads starts a sandbox."""

# The tasks that nothing happens to during the upgrade.
AT_REST = ("history", "asleep", "archived", "merged")
GROWING_LISTS = ("audit", "usage/turns")
ENDED_OPERATIONS = "SELECT id FROM tasks_operation WHERE ended_at IS NOT NULL"


def api_paths(home):
    """Those whose answers stay the same while other work goes on."""
    site = home.site
    yield from ["/me", "/me/defaults", "/server/model-keys"]
    for name in ("members", "invitations", "repos", "model-keys", "billing", "billing/invoices"):
        yield f"/orgs/{site.slug}/{name}"
    for _, repo in (home.app, home.library, home.web_repository):
        yield from [f"/repos/{repo}", f"/repos/{repo}/environment"]
    for task in map(home.tasks.get, AT_REST):
        for part in ("", "/changes", "/sandboxes", "/pull"):
            yield f"/tasks/{task.id}{part}"
        yield from [f"/sessions/{task.session}", f"/sessions/{task.session}/events"]
    yield f"/tasks/{home.tasks['history'].id}/setup"
    yield from (f"/jobs/{operation}" for (operation,) in site.query(ENDED_OPERATIONS))


def read_api(person, paths):
    answers = {
        path: person.site.request("GET", f"/api/v1{path}", token=person.token) for path in paths
    }
    return {path: each.json() if each.ok else each.status_code for path, each in answers.items()}


def read_list(site, name):
    path, items, after = f"/api/v1/orgs/{site.slug}/{name}", [], {}
    while True:
        page = site.request("GET", path, token=site.owner.token, params=after).json()
        items += page["items"]
        if page["next"] is None:
            return items
        after = {"after": page["next"]}


def pages(home):
    """Each path, and some text from the home that it must show."""
    org, tasks = f"/o/{home.site.slug}", home.tasks
    yield from {
        "/account/": "Laptop",
        "/notifications/": "A greeting",
        "/server/model-keys/": "Acme",
        f"{org}/": "library",
        f"{org}/sidebar/": "A greeting",
        f"{org}/tasks/": "Fix a typo",
        f"{org}/usage/": "Alice",
        f"{org}/usage/export/": "A greeting",
        f"{org}/settings/": "Acme",
        f"{org}/settings/audit/": "alice@example.com",
        f"{org}/settings/audit.csv": "task.pushed",
        f"{org}/settings/audit.jsonl": "pull_request.merged",
        f"{org}/settings/billing/": "Alice",
        f"{org}/settings/github/": "acme",
        f"{org}/settings/limits/": "500",
        f"{org}/settings/members/": "Carol",
        f"{org}/settings/model-keys/": home.model.url,
        f"{org}/settings/repositories/": "library",
        f"/repositories/{home.app[1]}/environment/": "API_TOKEN",
        f"/drafts/session:{tasks['history'].session}/": "sketch.txt",
        f"/sessions/{tasks['in review'].session}/checks/": "Say more here.",
        f"/sessions/{tasks['asleep'].session}/review/changes/": "unpushed.txt",
        f"/sessions/{tasks['history'].session}/entries/": "Add more.",
        f"/tasks/{tasks['history'].id}/": "Half a thought",
        f"/tasks/{tasks['asking'].id}/": "Blue",
        f"/turns/{home.message_with_file}/attachments/0/": "Keep it short.",
    }.items()
    for task in tasks.values():
        yield f"/tasks/{task.id}/sessions/{task.session}/", task.branch
        yield f"/admin/actors/task/{task.id}/", task.branch
        for part in ("state", "entries", "jump-list", "review/changes"):
            yield f"/sessions/{task.session}/{part}/", ""
    for label, table in home.released_tables.items():
        if table["is_foundrys"]:
            yield f"/admin/tables/{label.lower()}/", ""
