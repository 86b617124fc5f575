"""One task from its description to its merge, as a person would take it, and what they saw."""

import time
import traceback
from contextlib import closing
from dataclasses import dataclass, field

from tests.chaos.client import Client, tries
from tests.chaos.witness import FLOOD

SECONDS_TO_TYPE = 2


@dataclass
class Message:
    name: str
    text: str


@dataclass
class Story:
    name: str
    agent: str
    mode: str
    has_flood: bool
    messages: list = field(default_factory=list)
    streamed: list = field(default_factory=list)
    pushed: list = field(default_factory=list)  # the messages whose work each push held
    trouble: str = ""

    def play(self, world, chance):
        self.world, self.chance, self.api = world, chance, Client(world.site)
        try:
            self.create()
            self.follow()
            self.operate("pull")
            self.be_reviewed()
            for _ in range(chance.randint(1, 2)):
                self.follow_up()
            if self.has_flood:
                self.send(self.compose(FLOOD))
            for _ in range(chance.randint(1, 2)):
                self.send(self.compose())
            self.follow()
            self.operate("push")
            self.operate("merge")
        except AssertionError as error:
            self.trouble = str(error)
        except Exception:
            self.trouble = traceback.format_exc()

    def compose(self, words=""):
        name = f"{self.name}-{len(self.messages) + 1}"
        before, after = (
            f"[[stream {self.chance.randint(5, 60)} {self.chance.uniform(0.1, 1):.1f}]]"
            for _ in range(2)
        )
        # Appending shows a command that ran twice. Only for an edit does every agent ask first.
        work = f"[[run sleep 0.5; echo {name} >> {name}.txt]]"
        if self.mode == "ask":
            work = f"[[write {name}.txt {name}]]"
        text = f"{name}\n{words or before} {work} {after} [[say That was {name}.]]"
        self.messages.append(Message(name, text))
        return self.messages[-1]

    def create(self):
        path, message = f"/orgs/{self.world.site.slug}/tasks", self.compose()

        def created():
            titled = (
                task for task in self.api.items(path) if message.name in task["title"].lower()
            )
            return next(titled, None)

        body = {"repo": self.world.repo, "prompt": message.text}
        task = self.api.call(
            "POST", path, body | {"agent": self.agent, "mode": self.mode}, unless=created
        )
        task = self.api.get(f"/tasks/{task['id']}")
        self.id, self.branch, self.session = task["id"], task["branch"], task["sessions"][0]["id"]

    def send(self, message):
        """Twice, as after an answer that was lost."""
        path, key = f"/sessions/{self.session}/messages", {"Idempotency-Key": message.name}
        first, second = (
            self.api.call("POST", path, {"text": message.text}, headers=key) for _ in "12"
        )
        assert first["id"] == second["id"], f"{message.name} was accepted twice."

    def follow_up(self):
        """Send a message to the idle task, after a pause to type, and tell the havoc when."""
        time.sleep(SECONDS_TO_TYPE)
        self.world.follow_up.set()
        self.send(self.compose())
        self.follow()

    def follow(self):
        """Watch the stream, and allow what the agent asks, until every message has its answer."""
        after = self.streamed[-1]["seq"] if self.streamed else 0
        with closing(self.api.stream(self.session, after)) as events:
            for event in events:
                self.streamed.append(event)
                if event["kind"] == "permission":
                    path = f"/permissions/{event['permission']}"
                    self.api.call("POST", path, {"allow": True}, also=[409])
                elif event["kind"] == "turn_end":
                    assert event["outcome"] == "done", f"A turn ended as {event}."
                    if sum(each["kind"] == "turn_end" for each in self.streamed) == len(
                        self.messages
                    ):
                        return

    def operate(self, verb):
        # 409 tells a repeat that the pull request is open, or merged, already.
        accepted = self.api.call("POST", f"/tasks/{self.id}/{verb}", also=[409])
        if "job" in accepted:
            for _ in tries(f"the {verb} of {self.name}"):
                if (job := self.api.get(f"/jobs/{accepted['job']}"))["status"] in (
                    "done",
                    "failed",
                ):
                    break
            assert job["status"] == "done", f"The {verb} failed: {job['error']}"
        if verb != "merge":
            self.pushed.append([message.name for message in self.messages])

    def be_reviewed(self):
        github = self.world.github
        with github.lock:
            pull, path = self.pulls()[0], f"{self.messages[0].name}.txt"
            github.review_comment(pull, "Looks good.", by=self.world.reviewer, path=path)
        # Its webhook may find no web process, and GitHub sends none twice.
        self.api.call("POST", f"/tasks/{self.id}/pull/refresh")
        for _ in tries(f"the comment on {self.name}"):
            if self.api.get(f"/tasks/{self.id}/pull")["pull"]["comments"]:
                break

    def pulls(self):
        return [pull for pull in list(self.world.remote.pulls.values()) if pull.head == self.branch]
