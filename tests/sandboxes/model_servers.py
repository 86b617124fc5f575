"""Model servers with a test's own habits, on loopback."""

import threading
from contextlib import contextmanager

from sandboxes.agents import ModelAccess
from sandboxes.scripted_model.server import Handler, Server


class Recording(Handler):
    def parse_request(self):
        parsed = super().parse_request()
        self.server.contacts.append(self.requestline)
        return parsed

    def do_GET(self):
        self.answer(200, {"object": "list", "data": self.server.models})

    def do_POST(self):
        if self.path.endswith("/responses") and not self.server.has_responses:
            self.close_connection = True
            return self.refuse(404, "No such route")
        return super().do_POST()

    def respond(self, body):
        self.server.requests.append({"path": self.path, "headers": self.headers, "body": body})
        if self.server.errors and body.get("tools"):
            return self.answer(*self.server.errors.pop(0))
        return super().respond(body)


class ModelServer(Server):
    """Answers as the scripted model does. `contacts` has whatever reached it, even as a proxy."""

    def __init__(self, models, has_responses):
        super().__init__()
        self.RequestHandlerClass = Recording
        self.models, self.has_responses = models, has_responses
        self.contacts, self.requests, self.errors, self.replies = [], [], [], []
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.access = [
            ModelAccess("anthropic", "the-real-key", self.url),
            ModelAccess("openai", "the-real-key", f"{self.url}/v1"),
        ]

    def reply_to(self, body):
        self.replies.append(reply := super().reply_to(body))
        return reply

    @property
    def tokens(self):
        """What it has told its callers in all: input, the cached part of that, and output."""
        counts = [
            (reply.tokens_in, reply.tokens_cached, reply.usage()["output_tokens"])
            for reply in self.replies
            if reply.whole
        ]
        return [sum(each) for each in zip(*counts, strict=True)]

    @property
    def last(self):
        """The latest request of the conversation itself. Those for titles have no tools."""
        return [each for each in self.requests if each["body"].get("tools")][-1]


@contextmanager
def model_server(models=({"id": "scripted"},), has_responses=True):
    with ModelServer(models, has_responses) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()
