"""One class and its line in `AGENTS` are all that a new agent needs."""

import json
import subprocess
import sys
from pathlib import Path

# In a process of its own, because other modules read `AGENTS` as they are imported.
PROGRAM = """
import json

from sandboxes.agents import AGENTS, Agent
from sandboxes.agents.commands import Rules
from sandboxes.pins import Tool


class Parrot(Agent):
    name, label, providers = "parrot", "Parrot", ("openai",)
    tool = Tool("parrot-acp", "1.2.3")
    reserved_variables = ("PARROT_.*",)
    slash_commands = Rules(refused={"fly": "It is caged."})
    environment = home_files = settings = retry_in = None

    def settings_error_in(self, stderr_start, stderr_end):
        return stderr_end.removeprefix("squawk: ")


AGENTS["parrot"] = Parrot()

import django

django.setup()

from django.core.management import load_command_class
from django.template import Context, Template

from sandboxes import tools
from sandboxes.acp.commands import refusal_of
from sandboxes.acp.start_errors import explain_exit
from sandboxes.image.recipe import current_recipe
from tasks.core.agents import clean_agent
from tasks.environment.variables import RESERVED

installer = load_command_class("sandboxes", "install_agents").create_parser("foundry", "")
found = {
    "accepted": clean_agent("Parrot"),
    "folder": tools.folder("parrot").name,
    "installer": " ".join(installer.format_help().split()),
    "image": current_recipe().files["downloads/tools.txt"].decode(),
    "reserved": list(filter(RESERVED.fullmatch, ["PARROT_KEY", "PARROTS", "CODEX_HOME"])),
    "keys": Template("{% load agents %}{{ 'openai'|agents_for }}").render(Context()),
    "command": refusal_of("/fly", "parrot", []),
    "error": explain_exit(AGENTS["parrot"], {"stderr": "squawk: no perch"}, "/w"),
}
print(json.dumps(found))
"""


def test_a_registered_agent_is_offered_installed_and_reserved_everywhere(monkeypatch):
    monkeypatch.setenv("DJANGO_SETTINGS_MODULE", "tests.settings")
    root = Path(__file__).parents[2]
    found = json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=root))

    assert ", parrot (default: all)" in found.pop("installer")
    assert "parrot-acp@1.2.3\n" in found.pop("image")
    assert found.pop("keys").endswith(" and Parrot")
    assert found == {
        "accepted": "parrot",
        "folder": "parrot-1.2.3",
        "reserved": ["PARROT_KEY", "CODEX_HOME"],
        "command": "/fly cannot be used here. It is caged.",
        "error": "Parrot could not start: no perch. Check its settings, then try again.",
    }


def test_the_page_of_model_keys_names_the_agents_of_each_provider(client, organization, owner):
    client.force_login(owner)
    page = client.get(f"/o/{organization.slug}/settings/model-keys/").text
    assert "For Claude Code and OpenCode." in page
    assert "For Codex and OpenCode." in page
