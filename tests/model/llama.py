"""A real `llama-server`, and the tokens that it has counted itself."""

import os
import re
import secrets
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
import requests

from tests.support.server import free_port
from tests.support.waiting import until

INSTALLED = Path(__file__).parents[2] / ".venv/model"
# It serves its model under any name. It answers with one that has a list price, to tempt Foundry.
MODEL, ALIAS = "local-model", "claude-sonnet-4-5"
OPTIONS = [
    *("--host", "127.0.0.1", "--alias", ALIAS, "--jinja", "--metrics", "--offline"),
    # With one slot, calls take turns, and so do their lines in the log.
    *("--parallel", "1", "--ctx-size", "32768", "--temp", "0"),
    # Several times quicker at reading a prompt without a GPU.
    *("--flash-attn", "on"),
    # A request's own max_tokens overrides --n-predict, so a grammar also keeps answers short.
    *("--n-predict", "64", "--grammar", r'root ::= [A-Za-z] [^.\n]{0,39} "."'),
]
# What a finished call logs: the prompt tokens that were not in the cache, the tokens generated, and
# the tokens in the slot afterwards.
CALL = re.compile(
    r"prompt eval time =[^/]+/ +(\d+) tokens.*?\beval time =[^/]+/ +(\d+) tokens"
    r".*?stop processing: n_tokens = (\d+)",
    re.DOTALL,
)


@dataclass(frozen=True)
class Tokens:
    """`cached` tokens are among the `input`."""

    input: int
    cached: int
    output: int

    def __sub__(self, other):
        return Tokens(
            self.input - other.input, self.cached - other.cached, self.output - other.output
        )


class Llama:
    """Use as `with Llama(folder) as llama`. It answers only to `key`."""

    def __init__(self, folder):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.key = secrets.token_hex()
        self._log = folder / "llama.log"
        self._http = requests.Session()
        self._http.trust_env = False

    def __enter__(self):
        command = [program(), "--model", model_file(), "--port", str(self.port), *OPTIONS]
        # LLAMA_ARG_* variables would change its settings.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("LLAMA_")}
        # Or else its threads spin while they wait for one that a busy machine has set aside.
        environment["OMP_WAIT_POLICY"] = "PASSIVE"
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                ["nice", *command, "--api-key", self.key],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            until(self._is_up, "llama-server to load the model", seconds=240)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        self._process.kill()
        self._process.wait()

    def _is_up(self):
        assert self._process.poll() is None, f"llama-server ended:\n{self.log()}"
        try:
            return self._http.get(f"{self.url}/health", timeout=10).ok
        except requests.ConnectionError:
            return False

    def log(self):
        return self._log.read_text(errors="replace")

    def request(self, method, path, body=None, key=None):
        headers = {"Authorization": f"Bearer {key or self.key}"}
        return self._http.request(method, self.url + path, json=body, headers=headers, timeout=600)

    def metrics(self):
        response = self.request("GET", "/metrics")
        response.raise_for_status()
        found = re.findall(r"^llamacpp:(\w+) (\S+)$", response.text, re.MULTILINE)
        return {name: float(value) for name, value in found}

    def is_idle(self):
        metrics = self.metrics()
        return not (metrics["requests_processing"] or metrics["requests_deferred"])

    def calls(self):
        """The tokens of each finished call. They come from the log, as no metric has cache hits."""
        calls = []
        for found in CALL.findall(self.log()):
            fresh, output, held = map(int, found)
            # The last token generated never enters the slot.
            prompt = held - (output - 1)
            calls.append(Tokens(prompt, prompt - fresh, output))
        return calls

    def tokens(self):
        """Wait until no call is under way, and return the sum of all calls."""

        def agreed():
            metrics, calls = self.metrics(), self.calls()
            total = Tokens(
                sum(call.input for call in calls),
                sum(call.cached for call in calls),
                sum(call.output for call in calls),
            )
            counted = metrics["prompt_tokens_total"], metrics["tokens_predicted_total"]
            return (total.input - total.cached, total.output) == counted and total

        until(self.is_idle, "llama-server to finish its calls", seconds=600, every=0.2)
        return until(agreed, "llama-server's log to agree with its /metrics", every=0.2)


def program():
    name = os.environ.get("LLAMA_SERVER") or INSTALLED / "llama.cpp/bin/llama-server"
    return shutil.which(Path(name).expanduser().absolute()) or shutil.which(name) or missing(name)


def model_file():
    path = Path(os.environ.get("GGUF") or INSTALLED / "SmolLM2-135M-Instruct.gguf").expanduser()
    return path if path.is_file() else missing(path)


def missing(name):
    pytest.exit(
        f"Cannot use {name}. `make test-model` installs a server and a model, unless "
        "LLAMA_SERVER names a program and GGUF a file of your own.",
        returncode=pytest.ExitCode.USAGE_ERROR,
    )
