"""People, their organization, its settings and its repositories."""

import asyncio

import aiohttp

from tests.support.repositories import make_repository
from tests.upgrade.servers import Browser, Member

OPENAI_KEY = "key-of-the-organization"
SECRET = "a-secret-of-the-repository"
# Each run leaves a line that no other run can.
SETUP_SCRIPT = "echo Installing; cat /proc/sys/kernel/random/uuid >>~/setup-runs"
FILES = {"README.md": "# App\n", "shared.txt": "One\n", ".gitignore": "*.log\n"}


def sign_up(home):
    site = home.site
    site.owner = owner = Member(site, site.first_run_link(), "Alice")
    site.slug = owner.post("/orgs", name="Acme")["slug"]
    org = f"/orgs/{site.slug}"
    site.teammate = Member(site, owner.post(f"{org}/invitations")["link"], "Bob")
    home.invitation = owner.post(f"{org}/invitations", role="admin", days=7, note="Carol")["link"]
    Browser(site).post("/sign-in/", email="nobody@example.com", password="wrong", status=400)

    owner.call("PUT", f"{org}/model-keys/openai", key=OPENAI_KEY, base_url=f"{home.model.url}/v1")
    owner.call("PATCH", f"{org}/limits", budget="500.00", turn_minutes=90)


def add_repositories(home):
    """One on disk, with a setup script, and one behind a token."""
    site = home.site
    home.app = _, repo = site.repository(FILES)
    environment = {"setup_script": SETUP_SCRIPT, "instructions": "Be brief."}
    site.owner.call("PATCH", f"/repos/{repo}/environment", default_agent="codex", **environment)
    site.owner.post(f"/repos/{repo}/variables", variables={"API_TOKEN": SECRET})
    site.owner.post(f"/repos/{repo}/variables", dotenv="COLOUR=red", secret=False)

    path = make_repository(home.git_host.root / "library", FILES, bare=True)
    url = f"{home.git_host.url}/{path.name}"
    added = site.owner.post(f"/orgs/{site.slug}/repos", url=url, token=home.git_host.token)
    home.library = path, added["id"]
    site.settle()


def leave_personal_state(home):
    owner, task = home.site.owner, home.tasks["history"]
    owner.call("PUT", "/me/defaults", agent="codex", models={"claude": "opus"})
    owner.browser.get(f"/tasks/{task.id}/sessions/{task.session}/").raise_for_status()
    owner.post(f"/sessions/{task.session}/unread")

    draft = f"/drafts/session:{task.session}/"
    owner.browser.post(draft, text="Half a thought")
    owner.browser.post(f"{draft}attach/", files={"file": ("sketch.txt", b"Not sent yet.\n")})
    lines = {"path": "README.md", "side": "new", "start": 1, "end": 1, "quote": "# App"}
    owner.browser.post(f"/sessions/{task.session}/review/comments/", text="Reword.", **lines)

    type_in_terminal(owner, task, "kept=$((6 * 7)); echo set-$kept", until_shown="set-42")


def type_in_terminal(person, task, line, *, until_shown):
    async def talk():
        cookie = f"foundry_session={person.browser.http.cookies['foundry_session']}"
        url, shown = f"{person.site.url}/tasks/{task.id}/terminal/", b""
        async with (
            asyncio.timeout(120),
            aiohttp.ClientSession(headers={"Cookie": cookie}) as client,
            client.ws_connect(url, origin=person.site.url) as socket,
        ):
            async for message in socket:
                if message.type == aiohttp.WSMsgType.BINARY:
                    if not shown:
                        await socket.send_bytes(f"{line}\n".encode())
                    if until_shown.encode() in (shown := shown + message.data):
                        return
        raise AssertionError(f"The terminal closed after showing {shown!r}.")

    asyncio.run(talk())
