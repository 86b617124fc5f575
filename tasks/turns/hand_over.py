"""Hands a starting turn, whose sandbox is ready, to a runner."""

from django.core.files.storage import default_storage

from sandboxes.actions import start_sandbox
from sandboxes.daemon import shell_of
from tasks import demo
from tasks.models import Turn
from tasks.scheduling.turn_status import hand_to_runner, report_start
from tasks.shapes.events import Notice
from tasks.turns.prompts import attached_files
from tasks.workspace.remotes import update_origin_url
from tasks.workspace.sandbox import needs_restart, running_sandbox

RESTARTED = "The sandbox was restarted, because its way to the network has changed."


def hand_over(turn: Turn) -> None:
    task = turn.session.task
    sandbox = running_sandbox(task)
    if needs_restart(task, sandbox):
        start_sandbox(sandbox)
        report_start(turn.pk, Notice(text=RESTARTED))
    shell = shell_of(sandbox)
    for path, attachment in attached_files(turn, shell.home):
        with default_storage.open(attachment.file) as file:
            shell.write_file(path, file.read())
    if task.repository.is_demo:
        demo.prepare_model(shell, own_network=sandbox.own_network)
    update_origin_url(task, shell)
    hand_to_runner(turn.pk, turn.tree_before)
