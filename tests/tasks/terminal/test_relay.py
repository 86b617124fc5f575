import asyncio

from tasks.terminal import relay
from tasks.terminal.relay import LARGEST_BACKLOG, LARGEST_INPUT, WINDOW_BYTES, Keyboard, Screen


def test_a_browser_that_draws_nothing_is_sent_one_window_and_no_more():
    async def stall():
        sent = asyncio.Queue()
        screen = Screen(sent.put)
        showing = asyncio.create_task(screen.show(bytes(2 * WINDOW_BYTES)))
        first = await sent.get()
        held = len(first) * (sent.qsize() + 1)
        assert (held, showing.done()) == (WINDOW_BYTES, False)
        screen.drawn(held)
        await showing

    asyncio.run(stall())


def test_of_a_flood_the_last_whole_lines_are_shown(monkeypatch):
    monkeypatch.setattr(relay, "FLOOD_DELAY_SECONDS", 0)
    flood, shown = "".join(f"é{line}\n" for line in range(200_000)).encode(), bytearray()

    async def draw(piece):
        shown.extend(piece)
        screen.drawn(len(piece))

    asyncio.run((screen := Screen(draw)).show(flood))
    assert flood.endswith(b"\n" + shown)
    assert LARGEST_BACKLOG - 10 < len(shown) <= LARGEST_BACKLOG


def test_keys_that_nothing_reads_pile_up_only_so_far():
    keyboard = Keyboard()
    assert keyboard.type(bytes(LARGEST_INPUT))
    assert not keyboard.type(b"x")
