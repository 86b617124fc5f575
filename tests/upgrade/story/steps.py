"""What several parts of the story do."""

import json

from tests.support.waiting import until


def tool(name, /, **arguments):
    return f"[[tool {name} {json.dumps(arguments)} ]]"


def printed(events):
    return "".join(event["text"] for event in events if event["kind"] == "tool_output")


def upload(person, name, content):
    files = {"file": (name, content)}
    response = person.site.request("POST", "/api/v1/attachments", token=person.token, files=files)
    assert response.ok, response.text
    return response.json()["id"]


def finish(person, job_id, status="done"):
    """Wait for an operation, and return it."""
    path = f"/jobs/{job_id}"
    until(lambda: person.get(path)["status"] in ("done", "failed"), "an operation to end", 180)
    job = person.get(path)
    assert job["status"] == status, job
    return job


def nth_event(task, kind, number=1):
    return until(lambda: task.events(kind)[number - 1 :], f"the event {kind}", seconds=180)[0]
