"""The scripted model, which stands in for Anthropic and OpenAI."""

import json
import threading
from dataclasses import dataclass
from pathlib import Path

import pytest

from sandboxes.agents import ModelAccess
from sandboxes.scripted_model import make_server


@dataclass
class Model:
    url: str
    log: Path

    @property
    def access(self):
        return self.access_with("scripted-key")

    def access_with(self, key):
        return [
            ModelAccess("anthropic", key, self.url),
            ModelAccess("openai", key, f"{self.url}/v1"),
        ]

    def requests(self, containing=""):
        """Those received so far, oldest first, each with its `path`, `key` and `body`."""
        *lines, _unfinished = self.log.read_text().split("\n")
        wanted = json.dumps(containing)[1:-1]
        return [json.loads(line) for line in lines if wanted in line]


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    log = tmp_path_factory.mktemp("model") / "requests.jsonl"
    log.touch()
    with make_server(log_path=log) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield Model(f"http://127.0.0.1:{server.server_port}", log)
        server.shutdown()
