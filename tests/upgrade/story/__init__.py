"""What people do on the released server. Each step notes in `home` what the checks need."""

from tests.upgrade.story import billing, finished, github, team, unfinished


def live_in(home):
    """Ends in the middle of work, with the server still running."""
    team.sign_up(home)
    team.add_repositories(home)
    billing.subscribe(home)
    finished.work_through_every_operation(home)
    finished.leave_a_task_asleep(home)
    finished.archive_unpushed_work(home)
    github.connect(home)
    github.merge_a_pull_request(home)
    github.have_a_pull_request_reviewed(home)
    unfinished.leave_a_permission_open(home)
    unfinished.prepare_a_sandbox(home)
    team.leave_personal_state(home)
    unfinished.start_a_long_turn(home)
