"""Work that is under way when the server stops, and work that is queued while it is down."""

from tests.support.site import said
from tests.support.waiting import until
from tests.upgrade.model import HELD_STREAM, WORDS_PER_PART
from tests.upgrade.servers import WatchedTask
from tests.upgrade.story.steps import tool, upload

COLOURS = [{"label": "Red", "description": "Warm"}, {"label": "Blue", "description": "Cool"}]
QUESTION = {"question": "Which?", "header": "Colour", "options": COLOURS, "multiSelect": False}


def leave_a_permission_open(home):
    """A message and a push wait behind it."""
    owner = home.site.owner
    prompt = tool("AskUserQuestion", questions=[QUESTION]) + "[[write first.txt First]]"
    task = home.site.task(prompt, repository=home.library, agent="claude", mode="ask")
    home.tasks["asking"] = task
    question = task.event("question")
    values = {question["fields"][0]["name"]: ["Blue"]}
    owner.post(f"/questions/{question['question']}", values=values)
    owner.post(f"/permissions/{task.event('permission')['permission']}", allow=True)
    task.turn()

    task.send("[[write second.txt Second]] [[say Written.]]")
    home.open_permission = task.event("permission", 2)["permission"]
    attached = [upload(owner, "late.txt", b"Late.\n")]
    owner.post(f"/sessions/{task.session}/messages", text="[[say Next.]]", attachments=attached)
    home.waiting_push = owner.post(f"/tasks/{task.id}/push")["job"]


def prepare_a_sandbox(home):
    home.site.teammate.post(f"/repos/{home.library[1]}/prepare", agent="codex")
    home.site.wait_for_row("SELECT 1 FROM tasks_preparedsandbox WHERE fingerprint <> ''", "it")


def start_a_long_turn(home):
    # Appending shows a command that ran twice.
    prompt = f"Count aloud {HELD_STREAM} [[run echo once >>ran.txt]] [[say Finished.]]"
    home.tasks["running"] = task = home.site.task(prompt, repository=home.app)
    task.wait_for("agent_text")
    # The last word may be held back, as the possible start of a secret.
    until(lambda: f"w{WORDS_PER_PART - 2} " in said(task.events()), "the first words")
    home.site.settle()


def queue_work(home):
    """The server is down, so the released code takes these requests in a process of their own."""
    site, github, (remote, repo) = home.site, home.github, home.app
    github.hooks.hold()
    github.comment(home.pull, "Sent during the upgrade.", by=home.reviewer)
    (delivery,) = github.hooks.drop()
    home.new_task = {"repo": repo, "prompt": "[[run cat ~/setup-runs]]", "mode": "auto"}
    home.repeated_message = {"text": "[[say Once.]]"}

    def api(path, body, **headers):
        headers["Authorization"] = f"Bearer {site.owner.token}"
        return {"path": f"/api/v1{path}", "data": body, "headers": headers}

    messages = f"/sessions/{home.tasks['in review'].session}/messages"
    requests = {
        "task": api(f"/orgs/{site.slug}/tasks", home.new_task),
        "message": api(messages, home.repeated_message, **{"Idempotency-Key": "once"}),
        "webhook": {
            "path": "/webhooks/github/",
            "data": delivery.body.decode(),
            "headers": github.hooks.headers(delivery),
        },
    }
    made = site.run_program("queue_work", {"requests": requests, "email": site.teammate.email})
    home.tasks["queued"] = WatchedTask(site.owner, made["task"], remote)
    home.queued_message, home.login_link = made["message"]["id"], made["login_link"]
    # The App is in the database from here on, so its secrets must decrypt.
    for name in github.environment.keys() - github.addresses.keys():
        del site.environment[name]
