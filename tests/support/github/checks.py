"""What CI reports on a commit: check runs, the workflow runs that hold them, and statuses."""

ACTIONS, OTHER_CI = {"id": 1, "slug": "github-actions"}, {"id": 2, "slug": "other-ci"}
# What a finished workflow run concludes, given its jobs' conclusions.
WORST_FIRST = ["failure", "timed_out", "cancelled", "success", "skipped"]


class Checks:
    def latest_runs(self, repository, sha):
        runs = (run for run in repository.check_runs if run["head_sha"] == sha)
        return [*{(run["check_suite"]["id"], run["name"]): run for run in runs}.values()]

    def latest_statuses(self, repository, sha):
        return [*{s["context"]: s for s in repository.statuses if s["sha"] == sha}.values()]

    def workflow(self, pull, name="CI", *, event="pull_request", suite=1, **progress):
        """A run of a workflow on the head, which is a check suite of its own.

        Another `suite` is another run of it. It stands as its jobs do, unless `progress` gives a
        `status` or a `conclusion`: a job has no check run until the jobs that it needs have ended,
        and a run that awaits approval or cannot start has none at all.
        """
        repository, key = pull.repository, (pull.head_sha, name, event, suite)
        if key not in repository.workflow_runs:
            number = self.next_id()
            repository.workflow_runs[key] = {
                "id": number,
                "name": name,
                "path": f".github/workflows/{name.lower()}.yml",
                "workflow_id": repository.workflows.setdefault(name, self.next_id()),
                "check_suite_id": self.next_id(),
                "event": event,
                "head_sha": pull.head_sha,
                "html_url": f"{self.url}/{repository.full_name}/actions/runs/{number}",
            }
        run = repository.workflow_runs[key]
        if progress:
            run |= {"status": "completed", "conclusion": None} | progress
            if run["status"] == "completed":
                shown = {"id": run["check_suite_id"], "head_sha": pull.head_sha}
                self.announce("check_suite", "completed", repository, check_suite=shown)
        return run

    def workflow_runs(self, repository, sha):
        """Newest first."""
        runs = (run for run in repository.workflow_runs.values() if sha in (None, run["head_sha"]))
        return [self._progress(repository, run) | run for run in runs][::-1]

    def _progress(self, repository, run):
        latest = self.latest_runs(repository, run["head_sha"])
        jobs = [job for job in latest if job["check_suite"]["id"] == run["check_suite_id"]]
        if not jobs:
            return {"status": "queued", "conclusion": None}
        if unfinished := {job["status"] for job in jobs} - {"completed"}:
            status = "waiting" if unfinished == {"waiting"} else "in_progress"
            return {"status": status, "conclusion": None}
        ends = {job["conclusion"] for job in jobs}
        worst = next((each for each in WORST_FIRST if each in ends), "success")
        return {"status": "completed", "conclusion": worst}

    def check(
        self, pull, name, conclusion=None, *, summary="", log=None, suite=1, status=None, **run
    ):
        """A check run on the head, unfinished without a conclusion.

        With a log it is a job of Actions, in the run that `workflow`, `event` and `suite` name.
        Actions reports a job that passes its time limit as "cancelled".
        """
        number, repository = self.next_id(), pull.repository
        if log is not None:
            self.logs[number] = log.encode() if isinstance(log, str) else log
            workflow = run.pop("workflow", "CI")
            suite = self.workflow(pull, workflow, suite=suite, **run)["check_suite_id"]
        url = f"{self.url}/{repository.full_name}/runs/{number}"
        made = {
            "id": number,
            "name": name,
            "head_sha": pull.head_sha,
            "started_at": self.now(),
            "html_url": url,
            "details_url": url,
            "output": {"title": summary or None, "summary": summary or None, "text": None},
            "app": OTHER_CI if log is None else ACTIONS,
            "check_suite": {"id": suite},
            "pull_requests": [{"number": pull.number}] * (pull.head_repository is repository),
        }
        repository.check_runs.append(made)
        self.update_check(pull, made, conclusion, status=status)
        return made

    def update_check(self, pull, run, conclusion=None, *, status=None):
        """An app may also run a check again under the same id, where Actions makes a new one."""
        run["status"] = "completed" if conclusion else status or "in_progress"
        run["conclusion"], run["completed_at"] = conclusion, self.now() if conclusion else None
        action = "completed" if conclusion else "created"
        self.announce("check_run", action, pull.repository, check_run=run)

    def status(self, pull, context, state, description=None):
        status = {
            "id": self.next_id(),
            "sha": pull.head_sha,
            "context": context,
            "state": state,
            "description": description,
            "target_url": f"{self.url}/ci/{pull.head_sha}",
            "updated_at": self.now(),
        }
        pull.repository.statuses.append(status)
        self.announce("status", None, pull.repository, **status)
        return status
