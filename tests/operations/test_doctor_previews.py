import socket

import pytest

from foundry.doctor.previews import previews, resolves
from tasks.previews.addresses import Preview

PUBLIC = "https://foundry.example.com"


@pytest.mark.parametrize(
    ("url", "domain", "level", "words"),
    [
        ("http://127.0.0.1:8000", "localhost", "ok", "needs no set-up"),
        ("http://[::1]:8000", "preview.localhost", "ok", "needs no set-up"),
        (PUBLIC, "localhost", "note", "Set FOUNDRY_PREVIEW_DOMAIN"),
        ("http://192.0.2.1:8000", "preview.localhost", "note", "nobody who comes by"),
        (PUBLIC, "previews.example.net", "ok", "*.previews.example.net resolves"),
        (PUBLIC, "example.org", "problem", "Add a wildcard DNS record, *.example.org,"),
    ],
)
def test_the_doctor_says_whether_browsers_can_find_previews(settings, url, domain, level, words):
    def is_known(name):
        assert Preview.at(name)
        return name.endswith(".previews.example.net")

    settings.FOUNDRY_URL, settings.FOUNDRY_PREVIEW_DOMAIN = url, domain
    (finding,) = previews(is_known)
    assert finding.level == level
    assert words in f"{finding.text} {finding.remedy}"


def test_a_failed_look_up_is_an_answer(monkeypatch):
    def unknown(*_):
        raise socket.gaierror

    assert resolves("127.0.0.1")
    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    assert not resolves("localhost")
