from contextlib import suppress

import pytest
from django.core.exceptions import ValidationError
from hypothesis import given
from hypothesis import strategies as st

from foundry.core.errors import explain
from tasks.network.entries import read_entries


@pytest.mark.parametrize(
    ("typed", "entries"),
    [
        ("\ufeffA.Example.COM.\r\n\r\n b.example.com \r\n", "a.example.com b.example.com"),
        ("a.com, b.com:8443,a.com;A.com.", "a.com b.com:8443"),
        ("HTTPS://a.com/simple/?x=1#top http://b.com:8080/", "a.com b.com:8080"),
        ("https://a.com:4873/@scope/name https://b.com/react@18", "a.com:4873 b.com"),
        ("a.com:80,https://b.com,https://me:secret@c.com", "a.com:80 b.com c.com"),
        ("git@a.com:team/app.git ssh://git@b.com:2222/app", "a.com b.com:2222"),
        ("\"a.com\", 'b.com' # the shop, for tests", "a.com b.com"),
        ("*.A.com:443 https://*.b.com/* *.internal", "*.a.com:443 *.b.com *.internal"),
        ("bücher.example", "xn--bcher-kva.example"),
        (
            "2001:DB8:0::1 http://[2001:db8::2]:81/ 127.1",
            "[2001:db8::1] [2001:db8::2]:81 127.0.0.1",
        ),
        (" \n,", ""),
    ],
)
def test_what_people_paste_is_read(typed, entries):
    assert read_entries([typed]) == entries.split()


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("*", r"“\*” would allow every host"),
        ("*:443", "would allow every host"),
        ("*.COM", r"“\*.com” covers a whole top-level domain"),
        ("a.*.com", r"“a.\*.com” is not a host"),
        ("*.10.0.0.1", "is not a host"),
        ("a.com:0", "“a.com:0” is not a host"),
        ("a.com:65536", "“a.com:65536” is not a host"),
        ("a.com:https", "“a.com:https” is not a host"),
        ("a\x00.com", "is not a host"),
        ("10.0.0.0/8", "“10.0.0.0/8” is a range"),
        ("https://", "without a host"),
    ],
)
def test_a_bad_entry_is_named_with_the_cause(typed, cause):
    with pytest.raises(ValidationError, match=cause):
        read_entries(["good.example.com", typed])


@pytest.mark.parametrize("password", ["hunter2", "hun,ter2", "hun/ter2", "hun@ter2", "hun#ter2?"])
def test_a_password_is_neither_kept_nor_echoed(password):
    assert read_entries([f"https://me:{password}@a.com/x"]) == ["a.com"]
    for typed in (f"https://me:{password}@a..com/x", f"https://me:{password}".partition("@")[0]):
        with pytest.raises(ValidationError) as refusal:
            read_entries([typed])
        assert "hun" not in explain(refusal.value)
        assert "ter2" not in explain(refusal.value)


def test_there_are_at_most_500_but_repeats_do_not_count():
    names = [f"host{number}.example.com" for number in range(500)]
    assert read_entries(names * 2) == names
    with pytest.raises(ValidationError, match="at most 500 allowed hosts"):
        read_entries([*names, "one.more.example.com"])
    with pytest.raises(ValidationError, match="at most 200,000 characters"):
        read_entries(["a.com " * 40_000])


@given(
    st.lists(st.sampled_from([*"a1.:/@*[],# é\n", "https://", "::", ".com", "xn--"])).map("".join)
)
def test_any_text_is_refused_or_gives_entries_that_read_as_themselves(typed):
    entries = []
    with suppress(ValidationError):
        entries = read_entries([typed])
    assert read_entries(entries) == entries
