"""Works out which check runs of a commit count, given the workflow runs that hold them.

GitHub lists the latest check runs of every suite, and each run of a workflow is a suite. Only
the list of workflow runs tells a second run of one workflow from another workflow.
"""

from collections import Counter, defaultdict
from operator import itemgetter

from foundry.core.text import one_line
from githubdata import payloads
from githubdata.client import Payload
from githubdata.models import Check
from githubdata.payloads import Fields

State = Check.State


def combine(runs: list[Payload], workflows: list[Payload]) -> dict[str, dict[int, Fields]]:
    """The checks by kind, then by GitHub's id."""
    latest = {_workflow_of(each): each for each in sorted(workflows, key=itemgetter("id"))}
    titles = _titles(latest)
    by_suite = {each.get("check_suite_id"): each for each in workflows}
    jobs: dict[int, list[Payload]] = defaultdict(list)
    found, of_other_apps = {}, []
    for run in runs:
        if not payloads.is_job(run):
            of_other_apps.append(run)
        elif workflow := by_suite.get((run.get("check_suite") or {}).get("id", 0)):
            jobs[workflow["id"]].append(run)
        else:
            # Keep it: its workflow is unknown, so a run with the same name may be a different job.
            found[run["id"]] = payloads.run_fields(run)
    found |= {run["id"]: payloads.run_fields(run) for run in payloads.current_runs(of_other_apps)}

    unexplained, replaced = {}, defaultdict[tuple[int, str], set[str]](set)
    for workflow in sorted(workflows, key=itemgetter("id"), reverse=True):
        key = _workflow_of(workflow)
        own = {job["id"]: payloads.run_fields(job) for job in jobs[workflow["id"]]}
        if workflow is not latest[key]:
            # Only the latest run of a workflow decides about jobs that were unfinished or failed.
            own = {
                pk: job
                for pk, job in own.items()
                if job["state"] == State.SUCCESS and job["name"] not in replaced[key]
            }
        elif _says_more(whole := payloads.result_fields(workflow), list(own.values())):
            link = payloads.link(workflow.get("html_url"))
            unexplained[workflow["id"]] = whole | {"name": titles[key], "url": link}
        replaced[key] |= {job["name"] for job in own.values()}
        found |= {pk: job | {"workflow": titles[key]} for pk, job in own.items()}
    return {Check.Kind.RUN: found, Check.Kind.WORKFLOW: unexplained}


def _says_more(workflow: Fields, jobs: list[Fields]) -> bool:
    """Whether a workflow is pending or failed although none of its jobs shows that.

    A job has no check run until its workflow is approved and the jobs that it needs have ended.
    """
    is_unsettled = workflow["state"] in (State.PENDING, State.FAILURE)
    return is_unsettled and all(job["state"] != workflow["state"] for job in jobs)


def _workflow_of(run: Payload) -> tuple[int, str]:
    """Identify a workflow by id and event, as one often runs for both a push and a pull request."""
    return run["workflow_id"], run["event"]


def _titles(latest: dict[tuple[int, str], Payload]) -> dict[tuple[int, str], str]:
    """The workflow's name, with its event or its file if another has the same."""
    names = {key: run.get("name") or run["path"] for key, run in latest.items()}
    titles = dict(names)
    for detail in ("event", "path"):
        uses = Counter(titles.values())
        titles = {
            key: title if uses[title] == 1 else f"{title} ({latest[key][detail]})"
            for key, title in titles.items()
        }
    return {key: one_line(title) for key, title in titles.items()}
