"""A small web app for a sandbox to run, and a client for its previews."""

import http.client
import json
from dataclasses import dataclass
from http.cookies import SimpleCookie
from pathlib import Path
from urllib.parse import urlsplit

APP = Path(__file__).with_suffix(".js").read_text("utf-8")


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    @property
    def json(self):
        assert self.status == 200, self.text
        return json.loads(self.body)


class Viewer:
    """Reaches one preview as a browser does, to which any name below localhost is loopback."""

    def __init__(self, url):
        parts = urlsplit(url)
        self.origin, self.host, self.port = f"http://{parts.netloc}", parts.netloc, parts.port
        self.cookies = {}

    def enter(self, link):
        answer = self.ask(link.removeprefix(self.origin))
        for line in answer.headers.get_all("Set-Cookie", []):
            cookie = SimpleCookie(line.partition(";")[0])
            self.cookies |= {name: morsel.value for name, morsel in cookie.items()}
        return answer

    @property
    def headers(self):
        cookie = "; ".join(f"{name}={value}" for name, value in self.cookies.items())
        return {"Host": self.host} | ({"Cookie": cookie} if cookie else {})

    def begin(self, target="/", method="GET", body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, target, body, self.headers | named | {"Connection": "close"})
        return connection.getresponse()

    def ask(self, *arguments, **headers):
        with self.begin(*arguments, **headers) as response:
            return Answer(response.status, response.headers, response.read())


def viewer_of(person, task, port):
    link = person.post(f"/tasks/{task.id}/ports/{port}/open")["url"]
    viewer = Viewer(link)
    assert viewer.enter(link).status == 302
    return viewer
