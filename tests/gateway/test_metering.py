import json
from dataclasses import asdict, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sandboxes.gateway.metering import Meter, Usage
from tests.gateway.wires import events

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)

SAID = 'Zoë wrote:\ndata: {"usage": {"input_tokens": 9, "output_tokens": 9}}\n'
MESSAGE = {
    "model": "claude",
    "usage": {
        "input_tokens": 10,
        "cache_read_input_tokens": 200,
        "cache_creation_input_tokens": 30,
        "cache_creation": {"ephemeral_5m_input_tokens": 26, "ephemeral_1h_input_tokens": 4},
        "output_tokens": 1,
        "service_tier": "standard",
        "speed": "fast",
    },
}
AT_THE_END = {"output_tokens": 50, "server_tool_use": {"web_search_requests": 2}}
RESPONSE = {
    "model": "gpt",
    "service_tier": "flex",
    "usage": {
        "input_tokens": 240,
        "input_tokens_details": {"cached_tokens": 200, "cache_write_tokens": 30},
        "output_tokens": 50,
        "output_tokens_details": {"reasoning_tokens": 40},
    },
}
CHAT = {
    "model": "chat",
    "choices": [],
    "usage": {
        "prompt_tokens": 240,
        "prompt_tokens_details": {"cached_tokens": 200},
        "completion_tokens": 50,
        "cost": 0.25,
    },
}
USED = Usage(input=240, cached=200, output=50, is_exact=True)
# For each API: a stream, the same answer whole, and what both used.
APIS = {
    "messages": (
        [
            {"type": "message_start", "message": MESSAGE},
            {"type": "content_block_delta", "delta": {"text": SAID}},
            {"type": "message_delta", "usage": AT_THE_END | {"input_tokens": 0}},
            {"type": "message_stop"},
        ],
        MESSAGE | {"content": [{"text": SAID}], "usage": MESSAGE["usage"] | AT_THE_END},
        replace(USED, model="claude", written=30, written_for_an_hour=4, searches=2),
    ),
    "responses": (
        [
            {"type": "response.created", "response": {"service_tier": "auto", "usage": None}},
            {"type": "response.output_text.delta", "delta": SAID},
            {"type": "response.completed", "response": RESPONSE},
        ],
        RESPONSE,
        replace(USED, model="gpt", written=30, tier="flex"),
    ),
    "chat": (
        [{"choices": [{"delta": {"content": SAID}}], "usage": None}, CHAT, "[DONE]"],
        CHAT | {"choices": [{"message": {"content": SAID}}]},
        replace(USED, model="chat", cost=0.25),
    ),
}


def used_by(api):
    variant = {"tier": "standard", "speed": "fast"} if api == "messages" else {}
    return replace(APIS[api][2], **variant)


def measure(api, *pieces):
    meter = Meter(is_anthropic=api == "messages")
    for piece in pieces:
        meter.feed(piece)
    meter.finish()
    return meter.usage


def answers_of(api):
    stream, whole, _ = APIS[api]
    streams = [events(*stream, end=end) for end in ("\n", "\r\n", "\r")]
    terse = b": comment\n" + streams[0].replace(b"data: ", b"data:").rstrip()
    return [*streams, terse, b"\n \n" + json.dumps(whole, indent=1, ensure_ascii=False).encode()]


@pytest.mark.parametrize("api", APIS)
def test_an_answer_is_counted_wherever_it_is_cut(api):
    for text in answers_of(api):
        assert measure(api, *(bytes([byte]) for byte in text)) == used_by(api)
        for at in range(len(text)):
            assert measure(api, text[:at], text[at:]) == used_by(api)


@pytest.mark.parametrize("api", APIS)
def test_an_answer_that_ends_early_is_never_exact_with_a_wrong_count(api):
    for text in answers_of(api)[::4]:
        for at in range(len(text)):
            usage = measure(api, text[:at])
            assert usage == used_by(api) or not usage.is_exact


@pytest.mark.parametrize("end", ["response.incomplete", "response.failed"])
def test_a_response_that_falls_short_is_counted_too(end):
    assert measure("responses", events({"type": end, "response": RESPONSE})) == used_by("responses")


def test_a_chat_without_a_count_is_not_exact():
    last = {"choices": [{"finish_reason": "stop", "delta": {}}], "timings": {"predicted_n": 8}}
    assert measure("chat", events(last, "[DONE]")) == Usage()


@pytest.mark.parametrize("delta", [{"content": ""}, {"tool_calls": [{}]}, {"reasoning": "Hm"}])
def test_a_running_count_is_exact_only_once_the_chat_has_ended(delta):
    running = CHAT | {"choices": [{"delta": delta, "finish_reason": None}]}
    assert measure("chat", events(running)) == replace(used_by("chat"), is_exact=False)
    assert measure("chat", events(running, "[DONE]")) == used_by("chat")


def test_a_later_count_corrects_an_estimate():
    start = {"type": "message_start", "message": {"usage": {"input_tokens": 250}}}
    counts = {"input_tokens": 40, "cache_read_input_tokens": 200, "output_tokens": 50}
    assert measure("messages", events(start, {"type": "message_delta", "usage": counts})) == USED


def test_steps_that_anthropic_leaves_out_of_its_total_are_added():
    total = {"input_tokens": 10, "output_tokens": 5}
    steps = [
        {"type": "compaction", "input_tokens": 20, "cache_read_input_tokens": 200},
        {"type": "advisor_message", "input_tokens": 10, "output_tokens": 45},
        {"type": "message", **total},
    ]
    delta = {"type": "message_delta", "usage": total | {"iterations": steps}}
    assert measure("messages", events(delta, delta, delta | {"usage": total})) == USED


@pytest.mark.parametrize("value", ['"7"', "7.5", "-7", "true", "null", "[7]", "NaN", "9" * 30])
def test_a_mistyped_count_is_unknown(value):
    text = f'{{"usage": {{"input_tokens": 3, "output_tokens": {value}}}}}'
    assert measure("responses", text.encode()) == Usage(input=3)


def test_an_oversized_event_is_skipped_and_the_next_is_read(lower):
    lower(LARGEST_EVENT=1000)
    long = events(CHAT | {"padding": "x" * 1000})
    assert measure("chat", long[:600], long[600:]) == Usage()
    assert measure("chat", long, events(CHAT)) == used_by("chat")
    assert measure("chat", json.dumps(CHAT).encode(), b" " * 1000) == Usage()


def test_json_that_is_too_deep_or_too_large_a_number_is_skipped():
    for value in (b"[" * 100_000, b"9" * 5000):
        assert measure("chat", b'data: {"usage": %s}\n' % value, events(CHAT)) == used_by("chat")


NUMBERS = [-1, 0, 7, 2**39, 2**70, 0.5, float("nan"), float("inf")]
NESTED = [[], [None], [{"type": []}], [{"type": "compaction"}], {}, {"usage": 1}]
ODD = st.sampled_from([None, True, "", "\0", "\ud800", "x" * 300, *NUMBERS, *NESTED])


def spoiled(draw, value):
    if draw(st.integers(0, 7)) == 7:
        return draw(ODD)
    if isinstance(value, dict):
        extra = {"iterations": draw(ODD)} if "input_tokens" in value else {}
        return {name: spoiled(draw, each) for name, each in value.items()} | extra
    return value


@quick
@given(st.sampled_from(list(APIS)), st.binary(max_size=20), st.data())
def test_whatever_a_server_sends_the_usage_can_be_stored(api, noise, data):
    text = events(*(json.dumps(spoiled(data.draw, event)) for event in APIS[api][0])) + noise
    at = data.draw(st.integers(0, len(text)))
    usage = measure(api, text[:at], text[at:])
    assert usage == measure(api, text)
    assert 0 <= usage.cached + usage.written <= usage.input < 2**50
    assert {type(usage.input), type(usage.output), type(usage.searches)} == {int}
    assert usage.cost is None or 0 <= usage.cost < 10**6
    assert len(usage.model) <= 200
    assert (usage.model + usage.tier + usage.speed).isprintable()
    json.dumps(asdict(usage), allow_nan=False)
