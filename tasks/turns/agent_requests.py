"""Answers an agent's permission requests and questions. The first answer wins."""

from collections.abc import Mapping

from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils import timezone

from foundry.core.errors import USER_ERRORS, Conflict, explain
from foundry.core.text import storable
from sandboxes.agents import AGENTS
from tasks.core.access import require_execution
from tasks.core.state import audit, lock_turn, save_task
from tasks.models import AgentRequest, Turn
from tasks.scheduling.warm_path import wake_runners
from tasks.shapes.events import (
    Answer,
    Notice,
)
from tasks.shapes.sessions import (
    FormValues,
)
from tasks.transcript.recording import Item, record
from tasks.turns.messages import send_message
from tasks.turns.prompts import answer_as_message
from users.models import User

LONGEST_ANSWER = 10_000


def option_for(request: AgentRequest, *, allow: bool) -> str:
    """Return the id of the option that allows or denies, preferring "once" to "always"."""
    options = request.details.options
    verb = "allow" if allow else "reject"
    for kind in (f"{verb}_once", f"{verb}_always"):
        for option in options:
            if option.kind == kind:
                return option.id
    raise ValidationError(f"The agent offered no way to {verb} this request.")


def answer_permission(request: AgentRequest, option_id: str, *, by: User) -> None:
    options = {option.id: option for option in request.details.options}
    if (option := options.get(option_id)) is None:
        raise ValidationError("The agent did not offer that answer.")
    _answer(request, option_id, option.label, allowed=option.kind.startswith("allow"), by=by)


def answer_question(
    request: AgentRequest, values: Mapping[str, list[str]] | None, *, by: User
) -> None:
    """`values` holds what was chosen or typed for each field. None declines to answer."""
    if request.kind != AgentRequest.Kind.QUESTION:
        raise ValidationError("This request is not a question.")
    if values is None:
        _answer(request, None, "Skipped", allowed=False, by=by)
        return
    answer: FormValues = {}
    shown: list[str] = []
    for field in request.details.fields:
        given = [text for value in values.get(field.name, []) if (text := storable(value).strip())]
        labels = {choice.value: choice.label for choice in field.choices}
        if labels and not labels.keys() >= set(given):
            raise ValidationError("The agent did not offer that answer.")
        if sum(map(len, given)) > LONGEST_ANSWER:
            raise ValidationError(f"An answer has at most {LONGEST_ANSWER:,} characters.")
        if given:
            answer[field.name] = given if field.multiple else given[0]
            shown += [labels.get(value, value) for value in given]
    if not answer:
        raise ValidationError("Choose or type an answer, or skip the question.")
    _answer(request, answer, ", ".join(shown), allowed=True, by=by)


@transaction.atomic
def _answer(
    request: AgentRequest, answer: str | FormValues | None, label: str, *, allowed: bool, by: User
) -> None:
    require_execution(by)
    task, turn = lock_turn(request.turn_id)
    request.refresh_from_db()
    if request.answered_by:
        raise Conflict(f"{request.answered_by.display_name} has already answered.")
    if request.answered_at:
        raise Conflict("The agent has withdrawn this request. Send a message instead.")
    if request.blocking and not turn.takes_answers:
        raise Conflict("The agent no longer waits for this answer.")
    request.answer, request.answered_by, request.answered_at = answer, by, timezone.now()
    request.save()
    answered = Answer(
        request=str(request.pk),
        label=label,
        allowed=allowed,
        author=by.email,
        author_name=by.display_name,
    )
    record(turn.session, turn, [answered])
    audit(task, f"{request.kind}.answered", by=by, request=request.summary, answer=label)
    save_task(task)
    if turn.takes_answers:
        wake_runners()
    elif answer is not None:
        _send_as_message(request, by=by)


def withdraw_request(turn: Turn, name: str) -> list[Item]:
    """Close a request that the agent withdrew, and return the events to record.

    The caller has locked the task, and saves it.
    """
    if (request := turn.requests.filter(asked__request=name, answered_at=None).first()) is None:
        return []
    request.answered_at = timezone.now()
    request.save(update_fields=["answered_at"])
    withdrawal = Answer(
        request=str(request.pk),
        label="Withdrew this request",
        allowed=False,
        withdrawn=True,
        author=turn.session.agent,
        author_name=AGENTS[turn.session.agent].label,
    )
    return [withdrawal.pair()]


def send_missed_answers(turn: Turn) -> None:
    """Send as new messages the answers that came too late to reach the running turn."""
    missed = turn.requests.filter(blocking=False, passed_on=False)
    for request in missed.order_by("answered_at"):
        if request.answered_by and request.answer is not None:
            try:
                if turn.stop_requested:
                    raise Conflict("The turn was stopped.")
                _send_as_message(request, by=request.answered_by)
            except USER_ERRORS as error:
                text = f"An answer came too late for this turn, and was not sent. {explain(error)}"
                record(turn.session, turn, [Notice(text=text, warning=True)])


def _send_as_message(request: AgentRequest, *, by: User) -> None:
    send_message(request.turn.session, answer_as_message(request), by=by)
    request.passed_on = True
    request.save(update_fields=["passed_on"])
