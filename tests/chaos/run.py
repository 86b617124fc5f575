"""One run: a Foundry with a GitHub, three people at work on it, and havoc meanwhile."""

import itertools
import threading
import time
from contextlib import ExitStack, contextmanager
from random import Random
from types import SimpleNamespace

from sandboxes.agents import AGENTS
from tests.chaos.client import Client, tries
from tests.chaos.deployments import Cluster, Served, postgresql
from tests.chaos.havoc import Havoc
from tests.chaos.promises import Aftermath
from tests.chaos.story import Story
from tests.chaos.witness import Witness
from tests.live.test_github_sign_in import come_by_github
from tests.support.github import Github
from tests.support.repositories import serving
from tests.support.visitor import Visitor

FLOOD_EVERY = 6


@contextmanager
def world_in(folder, database, lease):
    with ExitStack() as stack:
        stack.enter_context(serving(model := Witness()))
        github = stack.enter_context(Github(folder / "github"))
        settings = github.environment | {"FOUNDRY_LEASE_SECONDS": lease}
        if database == "sqlite":
            site = Served(folder, model, **settings)
        else:
            site = Cluster(
                folder, model, DATABASE_URL=stack.enter_context(postgresql()), **settings
            )
        site.command("install_agents", "--skip-checks")
        stack.callback(site.close)
        site.__enter__()

        alice, bob = github.user("alice"), github.user("bob")
        acme = github.organization("acme", admins=[alice], members=[bob])
        remote = github.repository(acme, "web", {"README.md": "# Web\n"})
        come_by_github(site, github, alice, Visitor(site.owner).http)
        site.command("sync_github", "--org", site.slug, "--installation", github.install(acme).id)
        github.hooks.send_to(f"{site.url}/webhooks/github/")
        for _ in tries("access to the repository"):
            if repos := Client(site).items(f"/orgs/{site.slug}/repos"):
                break
        yield SimpleNamespace(
            site=site,
            model=model,
            github=github,
            remote=remote,
            reviewer=bob,
            repo=repos[0]["id"],
            follow_up=threading.Event(),
        )


def run(world, seed, kills, lease, minutes):
    """Each agent is given one task after another, for as long as the kills go on."""
    stories, enough = [], threading.Event()
    havoc = Havoc(world.site, world.model, Random(seed), lease, world.follow_up)

    def work(agent, offset):
        for number in itertools.count():
            mode = ("auto", "ask")[(number + offset) % 2]
            # An agent that asks cannot finish alone.
            has_flood = mode == "auto" and number % FLOOD_EVERY < 2
            stories.append(story := Story(f"{agent}{number + 1}", agent, mode, has_flood))
            story.play(world, Random(f"{seed} {story.name}"))
            if story.trouble:
                enough.set()
            if enough.is_set():
                return

    people = [
        threading.Thread(target=work, args=[agent, offset], daemon=True)
        for offset, agent in enumerate(AGENTS)
    ]
    for person in people:
        person.start()
    deadline, told = time.monotonic() + minutes * 60, 0
    while (done := havoc.kills.total()) < kills and time.monotonic() < deadline:
        if enough.is_set():
            break
        if done >= told + 20:
            print(
                f"{time.strftime('%X')}  {(told := done)} kills, {len(stories)} tasks", flush=True
            )
        havoc.let_floods_through()
        havoc.strike(most=kills - done)
    enough.set()
    while any(person.is_alive() for person in people):
        havoc.let_floods_through()
        world.site.tend()
        time.sleep(0.2)
    return Aftermath(world, stories, havoc)
