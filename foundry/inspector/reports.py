"""The inspector's reports, as plain data. Pages render them, and /inspector/ sends JSON."""

import re
from dataclasses import asdict
from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.db.models import Model
from django.http import Http404, HttpRequest
from django.shortcuts import get_object_or_404
from redis import RedisError

from foundry.core.connections import connections
from foundry.core.jobs import admin
from foundry.core.models import Job
from foundry.core.paging import PAGE_SIZE
from foundry.core.text import one_line
from foundry.inspector import actions, queues, tables, work_queues
from foundry.inspector.actors import KINDS, Actor, access_actor, access_kind, actor_behind
from foundry.inspector.calls import Call, calls_of
from foundry.inspector.secrecy import scrubbed
from foundry.inspector.tables import Reference, Table, access_table, references_to, table_of
from users.models import User

Report = dict[str, Any]

GLIMPSE = 5
LONGEST_SEARCH = 200
MOST_CONNECTIONS = 100
UUID = re.compile(r"[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12}", re.I)
TYPES = {forms.BooleanField: "boolean", forms.IntegerField: "integer"}


def overview(request: HttpRequest) -> Report:
    failed = queues.history(None, failed=True, after=None, size=GLIMPSE)
    return {
        "kinds": [
            {**_kind(kind), **_counted(kind.model._default_manager.all())}
            for kind in KINDS.values()
        ],
        **_pending(None),
        "failed": {"items": list(map(describe_job, failed.items)), "next": failed.next},
        "recurring": [
            {
                "name": name,
                "every_seconds": seconds,
                "next": coming and describe_job(coming),
                "last": last and describe_job(last),
            }
            for name, seconds, coming, last in queues.recurring()
        ],
    }


def search(request: HttpRequest) -> Report:
    found = (_actors(request, kind, GLIMPSE) for kind in KINDS.values())
    return {"kinds": [each for each in found if each["items"]]}


def actors(request: HttpRequest, kind: str) -> Report:
    return _actors(request, access_kind(kind), PAGE_SIZE, request.GET.get("after"))


def actor(request: HttpRequest, kind: str, pk: str) -> Report:
    found = access_actor(f"{kind}:{pk}")
    table, state = table_of(found.model), found.state()
    return {
        **describe_actor(found),
        "state": scrubbed(state) if state else table.values(found.row),
        "hidden": [] if state else table.hidden,
        "rows": _related(request, found.row, found),
        **_pending(found.mailboxes),
        **_history(found.mailboxes, failed=False, after=None, size=2 * GLIMPSE),
        "connections": _connections(found.key),
        "metadata": {
            "table": table.label,
            "mailboxes": found.mailboxes,
            "relatives": list(map(describe_actor, found.relatives())),
            "page": found.page_in_app(),
        },
        "actions": list(map(describe_call, calls_of(found))),
    }


def jobs(request: HttpRequest) -> Report:
    """The jobs of the server, of an `actor` or of a `key`. `status=failed` filters the history."""
    query = {name: one_line(request.GET.get(name, "")) for name in ("actor", "key", "status")}
    if query["status"] not in ("", "failed"):
        raise ValidationError("The only status to filter by is “failed”.")
    owner = access_actor(query["actor"]) if query["actor"] else None
    keys = owner.mailboxes if owner else [query["key"]] if query["key"] else None
    failed, after = bool(query["status"]), request.GET.get("after")
    return {
        "actor": owner and describe_actor(owner),
        "keys": keys,
        **_pending(keys),
        **_history(keys, failed=failed, after=after, size=queues.SHOWN),
    }


def job(request: HttpRequest, pk: int) -> Report:
    found = get_object_or_404(Job, pk=pk)
    owner = actor_behind(found.key)
    return {**describe_job(found), "actor": owner and describe_actor(owner)}


def table_list(request: HttpRequest) -> Report:
    return {"items": [_table(table) for table in tables.tables()]}


def rows(request: HttpRequest, label: str) -> Report:
    """A whole table, or the rows that refer to one other: `?session_id=…`."""
    table = access_table(label)
    found, within = table.get_queryset(request), None
    if names := sorted(set(request.GET) - {"after"}):
        if len(names) > 1 or (within := table.indexed_references.get(names[0])) is None:
            allowed = ", ".join(table.indexed_references) or "nothing"
            raise ValidationError(f"This table can be filtered by one of these: {allowed}.")
        found = found.filter(**{within.attname: tables.clean_id(within, request.GET[names[0]])})
    page = table.page(found, within=within, after=request.GET.get("after"))
    target = within and tables.target_of(within)
    return {
        **_table(table),
        "of": target and Reference(target._meta.label_lower, request.GET[names[0]]),
        "items": [table.values(row, table.columns(within)) for row in page.items],
        "next": page.next,
    }


def row(request: HttpRequest, label: str, pk: str) -> Report:
    table = access_table(label)
    if (found := table.find(request, pk)) is None:
        raise Http404
    return {
        **_table(table),
        "id": found.pk,
        "values": table.values(found),
        "actors": [
            describe_actor(kind(found)) for kind in KINDS.values() if kind.model is table.model
        ],
        "rows": _related(request, found),
    }


def describe_actor(actor: Actor[Any]) -> Report:
    return {
        **_kind(type(actor)),
        "key": actor.key,
        "id": actor.row.pk,
        "name": scrubbed(str(actor.row)),
    }


def describe_call(call: Call) -> Report:
    arguments = [
        {"name": name, "type": TYPES.get(type(field), "string"), "required": field.required}
        for name, field in call.arguments.items()
    ]
    return {"name": call.name, "label": call.label, "help": call.help, "arguments": arguments}


def describe_job(job: Job) -> Report:
    seconds = None
    if job.started_at and job.finished_at:
        seconds = (job.finished_at - job.started_at).total_seconds()
    return {
        **table_of(Job).values(job),
        "id": job.pk,
        "seconds": seconds,
        "why_not_retry": actions.why_not_retry(job),
        "why_not_cancel": admin.why_not_cancel(job),
    }


def _actors(
    request: HttpRequest, kind: type[Actor[Any]], size: int, after: str | None = None
) -> Report:
    table, typed = table_of(kind.model), one_line(request.GET.get("q", ""))
    if len(typed) > LONGEST_SEARCH:
        raise ValidationError(f"A search has at most {LONGEST_SEARCH} characters.")
    found = table.get_queryset(request)
    # Accept an id, a queue key, or a URL that contains an id.
    pasted = match[0] if (match := UUID.search(typed)) else typed.removeprefix(f"{kind.kind}:")
    if exact := typed and table.find(request, pasted):
        found = found.filter(pk=exact.pk)
    else:
        found = table.get_search_results(request, found, typed)[0]
    page = table.page(found, after=after, size=size)
    facts = [field for name in kind.listed for field in table.shown if field.name == name]
    return {
        **_kind(kind),
        "items": [
            {**describe_actor(kind(each)), "state": table.values(each, facts)}
            for each in page.items
        ],
        "next": page.next,
    }


def _kind(kind: type[Actor[Any]]) -> Report:
    return {"kind": kind.kind, "label": kind.label, "plural": kind.plural}


def _table(table: Table) -> Report:
    return {
        "table": table.label,
        "app": table.opts.app_label,
        "title": table.title,
        "hidden": table.hidden,
    }


def _counted(rows: Any) -> Report:
    number = tables.count(rows)
    return {"count": min(number, tables.MOST_SCANNED), "more": number > tables.MOST_SCANNED}


def _related(request: HttpRequest, row: Model, actor: Actor[Any] | None = None) -> list[Report]:
    """The newest few rows of each table that refers to this one."""
    found = []
    for table, field in references_to(type(row)):
        if actor and not actor.owns(table.opts.app_label):
            continue
        rows = table.get_queryset(request).filter(**{field.attname: row.pk})
        if (counted := _counted(rows))["count"]:
            newest = table.page(rows, within=field, size=GLIMPSE).items
            items = [table.values(each, table.columns(field)) for each in newest]
            found.append({**_table(table), "column": field.attname, **counted, "items": items})
    return found


def _pending(keys: list[str] | None) -> Report:
    found = queues.pending(keys)
    items = list(map(describe_job, found[: queues.SHOWN]))
    queue = {"items": items, "more": len(found) > queues.SHOWN}
    return {"line": work_queues.work_queues_of(keys), "queue": queue}


def _history(keys: list[str] | None, **options: Any) -> Report:
    page = queues.history(keys, **options)
    return {"history": {"items": list(map(describe_job, page.items)), "next": page.next}}


def _connections(key: str) -> Report | None:
    """The open connections. None while Redis is down."""
    try:
        found = connections(key)
    except RedisError:
        return None
    shown = found[:MOST_CONNECTIONS]
    people = User.objects.filter(pk__in={each.user_id for each in shown})
    emails = dict(people.values_list("pk", "email"))
    items = [{**asdict(each), "email": emails.get(each.user_id, "")} for each in shown]
    return {"count": len(found), "items": items}
