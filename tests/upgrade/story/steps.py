"""What several parts of the story do."""

import json


def tool(name, /, **arguments):
    return f"[[tool {name} {json.dumps(arguments)} ]]"


def printed(events):
    return "".join(event["text"] for event in events if event["kind"] == "tool_output")


def upload(person, name, content):
    files = {"file": (name, content)}
    response = person.site.request("POST", "/api/v1/attachments", token=person.token, files=files)
    assert response.ok, response.text
    return response.json()["id"]
