"""Hands a starting turn, whose sandbox is ready, to a runner."""

from django.core.files.storage import default_storage

from sandboxes.daemon import shell_of
from tasks import demo
from tasks.models import Turn
from tasks.scheduling.turn_status import hand_to_runner
from tasks.turns.prompts import attached_files
from tasks.workspace.remotes import update_origin_url
from tasks.workspace.sandbox import running_sandbox


def hand_over(turn: Turn) -> None:
    task = turn.session.task
    shell = shell_of(running_sandbox(task))
    for path, attachment in attached_files(turn, shell.home):
        with default_storage.open(attachment.file) as file:
            shell.write_file(path, file.read())
    if task.repository.is_demo:
        demo.prepare_model(shell)
    update_origin_url(task, shell)
    hand_to_runner(turn.pk)
