"""`/metrics`. It reads only the database and Redis, so every web process gives the same answer."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import accumulate

from django.contrib.auth.decorators import login_not_required
from django.db.models import Count, Max, Min
from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_safe
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString
from redis import RedisError

from foundry.core import presence, tallies
from foundry.core.api import error_response
from foundry.core.connections import KINDS, connections
from foundry.core.models import Job, Tally
from foundry.health import ROLES
from githubdata.quota import quotas
from sandboxes.models import Sandbox
from tasks.models import Turn
from users.actions.tokens import use_api_token

# For each subject of a tally, the label that its name gets in the histogram.
HISTOGRAMS = {"job": "name", "turn": "agent"}
JOB_STATES = ("scheduled", "behind", "ready", "running")


@login_not_required
@require_safe
@never_cache
def metrics(request: HttpRequest) -> HttpResponse:
    scheme, _, token = request.headers.get("Authorization", "").strip().partition(" ")
    user = use_api_token(token.strip()) if scheme.lower() == "bearer" else None
    if user is None:
        refusal = error_response(401, "Send a valid API token as “Authorization: Bearer TOKEN”.")
        refusal["WWW-Authenticate"] = "Bearer"
        return refusal
    if not user.is_admin:
        return error_response(403, "Only a server administrator’s token can read the metrics.")
    return HttpResponse(generate_latest(Everything()), content_type=CONTENT_TYPE_PLAIN_0_0_4)


class Everything(Collector):
    def collect(self) -> list[Metric]:
        found = [*_queue(), *_durations(), *_turns_and_sandboxes(), _largest_sandbox()]
        try:
            found, answers = [*found, *_from_redis()], 1
        except RedisError:
            answers = 0
        return [*found, GaugeMetricFamily("foundry_redis_up", "Whether Redis answers.", answers)]


def _gauge(name: str, text: str, labels: str, values: Mapping[tuple[str, ...], float]) -> Metric:
    gauge = GaugeMetricFamily(f"foundry_{name}", text, labels=labels.split())
    for key, value in values.items():
        gauge.add_metric(key, value)
    return gauge


def _queue() -> Iterator[Metric]:
    now = timezone.now()
    depth = Counter({(lane, state): 0 for lane in Job.Lane.values for state in JOB_STATES})
    ages = dict.fromkeys(Job.Lane.values, 0.0)
    # Filter by place, which is indexed, so that finished jobs cost nothing.
    unfinished = Job.objects.filter(
        place__in=[Job.Position.LATER, Job.Position.BEHIND, Job.Position.FRONT]
    )
    for due, jobs in (
        (True, unfinished.filter(due_at__lte=now)),
        (False, unfinished.filter(due_at__gt=now)),
    ):
        groups = jobs.values_list("lane", "place", "status").annotate(Count("pk"), Min("due_at"))
        for lane, place, status, count, earliest in groups:
            if place == Job.Position.BEHIND:
                depth[lane, "behind"] += count
            elif due:
                # This includes a running job whose lease has expired.
                depth[lane, "ready"] += count
                ages[lane] = max(ages[lane], (now - earliest).total_seconds())
            else:
                depth[lane, "running" if status == Job.Status.RUNNING else "scheduled"] += count
    yield _gauge("jobs", "Jobs that have not finished.", "lane state", dict(depth.items()))
    yield _gauge(
        "job_wait_seconds",
        "How long the oldest ready job has waited for a worker.",
        "lane",
        {(lane,): age for lane, age in ages.items()},
    )


def _durations() -> Iterator[Metric]:
    series: dict[tuple[str, str, str], list[Tally]] = defaultdict(list)
    for row in tallies.totals(Tally.objects.all()):
        series[row.subject, row.name, row.outcome].append(row)
    histograms = {
        subject: HistogramMetricFamily(
            f"foundry_{subject}_duration_seconds",
            f"From the first start of a {subject} to its end.",
            labels=[label, "outcome"],
        )
        for subject, label in HISTOGRAMS.items()
    }
    bounds = [*map(floatToGoString, tallies.BOUNDS), "+Inf"]
    for (subject, name, outcome), rows in sorted(series.items()):
        counts = {row.bucket: row.count for row in rows}
        so_far = accumulate(counts.get(bucket, 0) for bucket in range(len(bounds)))
        # Rounded, because floats summed in another order could make the counter fall slightly.
        seconds = round(sum(row.seconds for row in rows), 3)
        histograms[subject].add_metric(
            [name, outcome], list(zip(bounds, so_far, strict=True)), seconds
        )
    yield from histograms.values()


def _turns_and_sandboxes() -> Iterator[Metric]:
    for name, text, rows, states, last in (
        ("turns", "Turns that have not ended.", Turn.objects, Turn.Status.values, "ended"),
        ("sandboxes", "Sandboxes that exist.", Sandbox.objects, Sandbox.Status.values, "destroyed"),
    ):
        current = [state for state in states if state != last]
        counts = dict(rows.filter(status__in=current).values_list("status").annotate(Count("pk")))
        yield _gauge(name, text, "state", {(state,): counts.get(state, 0) for state in current})


def _largest_sandbox() -> Metric:
    existing = Sandbox.objects.exclude(status=Sandbox.Status.DESTROYED)
    return GaugeMetricFamily(
        "foundry_largest_sandbox_bytes",
        "The disk space of the largest sandbox, as last measured.",
        existing.aggregate(size=Max("disk_bytes", default=0))["size"],
    )


def _from_redis() -> Iterator[Metric]:
    yield _gauge(
        "role_up",
        "Whether any process of the role is at work.",
        "role",
        {(role,): presence.is_present(role) for role in ROLES},
    )
    kinds = Counter(connection.kind for connection in connections())
    yield _gauge(
        "connections", "Open sockets and streams.", "kind", {(k,): kinds[k] for k in KINDS}
    )
    known = quotas()
    for name, text in (
        ("remaining", "Requests left in this hour, as GitHub last said."),
        ("limit", "Requests that GitHub allows in an hour."),
    ):
        yield _gauge(
            f"github_quota_{name}",
            text,
            "installation resource",
            {(str(each.installation_id), each.resource): getattr(each, name) for each in known},
        )
