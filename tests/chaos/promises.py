"""What must hold once the chaos is over. Each check yields what is wrong."""

import json
from collections import Counter

from tests.chaos.client import Client, tries
from tests.support.repositories import git
from tests.support.site import said

DAEMONS_BUFFER = 1024
# What the API does not list.
ROWS = """
import json
from foundry.core.models import Job
from tasks.models import Claim, Operation, Turn
print(json.dumps({
    "jobs": list(Job.objects.values("name", "status", "attempt", "crashes", "error")),
    "operations": list(Operation.objects.values("task", "kind", "status")),
    "claims": Claim.objects.count(),
    "turns": list(Turn.objects.order_by("seq").values(
        "session", "lease", "direct", "tree_before", "tree_after"
    )),
}, default=str))
"""
AUDITED_AS = {
    "push": "task.pushed",
    "open_pull": "pull_request.opened",
    "merge_pull": "pull_request.merged",
}


class Aftermath:
    def __init__(self, world, stories, havoc):
        self.world, self.stories, self.havoc = world, stories, havoc
        for _ in tries("the last operations to end"):
            self.rows = json.loads(world.site.command("shell", "-c", ROWS))
            if not self.rows["claims"] or any(story.trouble for story in stories):
                break
        self.api, slug = Client(world.site), world.site.slug
        self.tasks = self.api.items(f"/orgs/{slug}/tasks")
        self.audit = self.api.items(f"/orgs/{slug}/audit")
        self.notifications = self.api.items("/notifications")

    def broken_promises(self):
        for story in self.stories:
            checks = [
                self.transcript,
                self.checkpoints,
                self.repository,
                self.inbox,
                self.audit_log,
            ]
            found = [story.trouble] if story.trouble else (p for c in checks for p in c(story))
            yield from (f"{story.name}: {problem}" for problem in found)
        yield from differs("tasks", len(self.tasks), len(self.stories))
        for task in self.tasks:
            yield from differs(f"the status of {task['title'][:30]}", task["status"], "merged")
        for job in self.rows["jobs"]:
            if job["status"] == "failed":
                yield f"{job['name']} gave up: {job['error']}"
        yield from self.usage()
        if max(self.havoc.outages, default=0) <= DAEMONS_BUFFER:
            yield f"No outage was longer than the daemon's buffer: {self.havoc.outages}"

    def usage(self):
        """Each call is counted once, whoever was killed between the call and its row."""
        replies = [reply for some in self.world.model.replies.values() for reply in some]
        turns = self.api.items(f"/orgs/{self.world.site.slug}/usage/turns")
        counted = sum(turn["input_tokens"] or 0 for turn in turns)
        yield from differs("the input tokens", counted, sum(reply.tokens_in for reply in replies))

    def transcript(self, story):
        events = self.api.items(f"/sessions/{story.session}/events")
        yield from differs("the stream", story.streamed, events[: story.streamed[-1]["seq"]])
        numbers = [event["seq"] for event in events]
        yield from differs("the events' numbers", numbers, list(range(1, len(events) + 1)))
        asked = [event for event in events if event["kind"] == "user_message"]
        texts = [message.text for message in story.messages]
        yield from differs("the messages", [event["text"] for event in asked], texts)
        for message, first in zip(story.messages, asked, strict=False):
            turn = [event for event in events if event["turn"] == first["turn"]]
            replies = self.world.model.replies_to(message.text)
            calls = {e["call"]: e["status"] for e in turn if e["kind"] == "tool_call"}
            kinds = Counter(event["kind"] for event in turn)
            for what, found, wanted in [
                ("the model's replies to", len(replies), 2),
                ("the answer to", said(turn), "".join(reply.said for reply in replies)),
                ("the tool calls of", list(calls.values()), ["done"]),
                ("the permissions of", kinds["permission"], int(story.mode == "ask")),
                ("the ends of", kinds["turn_end"], 1),
            ]:
                yield from differs(f"{what} {message.name}", found, wanted)

    def checkpoints(self, story):
        """Each turn writes one file, so a late checkpoint would hold that file too."""
        turns = [turn for turn in self.rows["turns"] if turn["session"] == story.session]
        for message, turn in zip(story.messages, turns, strict=False):
            trees = {turn["tree_before"], turn["tree_after"]} - {""}
            yield from differs(f"the checkpoints of {message.name}", len(trees), 2)
        before, after = ([turn[side] for turn in turns] for side in ("tree_before", "tree_after"))
        yield from differs("the checkpoints between turns", before[1:], after[:-1])

    def repository(self, story):
        pulls, path = story.pulls(), self.world.remote.path
        yield from differs("merged pull requests", [bool(p.merged_at) for p in pulls], [True])
        # A push that was repeated or lost would show as a commit too many or too few.
        ours = f"{story.name}-*"
        commits = git(path, "rev-list", "--reverse", pulls[0].head_sha, "--", ours).split()
        listings = [git(path, "ls-tree", "--name-only", commit).split() for commit in commits]
        pushed = [[f[:-4] for f in files if f.startswith(ours[:-1])] for files in listings]
        yield from differs("the pushes", pushed, story.pushed)
        for name in (message.name for message in story.messages):
            merged = git(path, "grep", "-h", "", "main", "--", f"{name}.txt")
            yield from differs(f"{name}.txt on main", merged, name)

    def inbox(self, story):
        kinds = Counter(each["kind"] for each in self.notifications if each["task"] == story.id)
        turns = len(story.messages)
        asked = turns * (story.mode == "ask")
        wanted = Counter(agent_finished=turns, needs_input=asked, pull_commented=1)
        yield from differs("notifications", dict(kinds), dict(+wanted))

    def audit_log(self, story):
        found = Counter(each["action"] for each in self.audit if each["subject_id"] == story.id)
        turns = len(story.messages)
        wanted = Counter({"task.created": 1, "message.sent": turns})
        wanted["permission.answered"] = turns * (story.mode == "ask")
        # A request that is repeated for want of an answer can be a second, empty, push.
        for operation in self.rows["operations"]:
            if operation["task"] == story.id and operation["kind"] in AUDITED_AS:
                yield from differs(f"the {operation['kind']}", operation["status"], "done")
                wanted[AUDITED_AS[operation["kind"]]] += 1
        for action in {*wanted, *AUDITED_AS.values()}:
            yield from differs(f"{action} in the audit log", found[action], wanted[action])

    def figures(self):
        havoc, jobs, stories = self.havoc, self.rows["jobs"], self.stories
        turns = Counter(story.agent for story in stories for _ in story.messages)
        events = Counter(event["kind"] for story in stories for event in story.streamed)
        return {
            "kills": itemized(havoc.kills),
            "kills just after a follow-up": havoc.aimed,
            "long outages": f"{len(havoc.outages)}, of {havoc.outages} events",
            "sleeps": havoc.sleeps,
            "tasks": len(stories),
            "messages": itemized(turns),
            "events": events.total(),
            "permissions": events["permission"],
            "pushes": sum(len(story.pushed) for story in stories),
            "pull requests": len(self.world.remote.pulls),
            "notifications": len(self.notifications),
            "audit entries": len(self.audit),
            "turns taken over": sum(max(turn["lease"] - 1, 0) for turn in self.rows["turns"]),
            "turns on the warm path": sum(turn["direct"] for turn in self.rows["turns"]),
            "those taken over": sum(
                turn["direct"] and turn["lease"] > 1 for turn in self.rows["turns"]
            ),
            "jobs": len(jobs),
            "jobs taken over": sum(job["crashes"] for job in jobs),
            "attempts used up": sum(job["attempt"] - 1 for job in jobs),
            "tracebacks logged": self.world.site.log().count("Traceback (most recent"),
        }


def itemized(counts):
    return f"{counts.total()} ({', '.join(f'{name} {n}' for name, n in sorted(counts.items()))})"


def differs(what, found, wanted):
    if found == wanted:
        return
    if isinstance(found, str | list) and len(str(found) + str(wanted)) > 200:
        pairs = enumerate(zip(found, wanted, strict=False))
        at = next((at for at, (a, b) in pairs if a != b), min(len(found), len(wanted)))
        what = f"{what} (length {len(found)} for {len(wanted)}), from {at} on"
        found, wanted = found[at:], wanted[at:]
    yield f"{what}: found {found!r:.100}, wanted {wanted!r:.100}"
