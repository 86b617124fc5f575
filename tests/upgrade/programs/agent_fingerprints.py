"""The fingerprint that this version wants of each session's agent, were its launcher the given one.

It uses released names, which every later version resolves.
"""

import json
import sys
import warnings
from unittest.mock import patch

import django
from django.apps import apps
from django.utils.module_loading import import_string


def fingerprint_of(session):
    agent = import_string("sandboxes.agents.AGENTS")[session.agent]
    keys = import_string("tasks.model_access.keys_for")(session.task.organization, session.agent)
    given = import_string("tasks.environment.recipes.recipe_for")(session.task).surroundings
    return import_string("sandboxes.acp.launching.fingerprint")(agent, keys, given)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    django.setup()
    launcher = import_string("sandboxes.acp.process.LAUNCHER")
    with patch.dict(launcher, json.load(sys.stdin), clear=True):
        sessions = apps.get_model("tasks.Session").objects.all()
        json.dump({session.pk.hex: fingerprint_of(session) for session in sessions}, sys.stdout)
