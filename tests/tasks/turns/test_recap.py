import pytest

from tasks.models import Entry, Turn
from tasks.turns import recap
from tests.support.tasks import fresh

FIRST = "The user: Fix the login page"


def recap_after(session, *texts):
    """What replaces a first turn in which the agent said `texts`, less the opening note."""
    turn = session.turns.get()
    entries = [
        Entry(session=session, turn=turn, seq=seq, last_seq=seq, kind="text", data={"text": text})
        for seq, text in enumerate(texts, fresh(session).last_seq + 1)
    ]
    Entry.objects.bulk_create(entries)
    return recap.recap_of(Turn(session=session, seq=entries[-1].seq + 1)).split("\n\n")[1:]


@pytest.mark.parametrize(("count", "cut"), [(199, []), (200, []), (201, [recap.CUT])])
def test_a_recap_has_the_first_message_once_and_the_last_200_entries(session, count, cut):
    texts = [str(number) for number in range(count)]
    assert recap_after(session, *texts) == [FIRST, *cut, *(f"You: {n}" for n in texts[-200:])]


@pytest.mark.parametrize("excess", [0, 1])
def test_a_recap_has_60000_characters_with_the_first_message(session, excess):
    latest = ["x" * (10_000 - len("You: "))] * 5
    oldest = "y" * (10_000 - len(f"{FIRST}You: ") + excess)
    second = recap.CUT if excess else f"You: {oldest}"
    assert recap_after(session, oldest, *latest) == [FIRST, second, *(f"You: {x}" for x in latest)]


def test_a_recap_has_10000_characters_of_each_entry(session):
    assert recap_after(session, "x" * 10_000, "x" * 10_001)[1:] == ["You: " + "x" * 10_000] * 2
