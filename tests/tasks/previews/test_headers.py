from uuid import UUID

import pytest
from django.core.exceptions import ImproperlyConfigured

from foundry.settings.previews import preview_domain
from tasks.previews.addresses import Preview, can_be_reached_from, clean_path
from tasks.previews.headers import for_app, for_browser, is_from_elsewhere, sign_in_cookies

TASK, OTHER = UUID("a" * 32), UUID("b" * 32)
PREVIEW = Preview(TASK, 5173, "")
ORIGIN, API, FOREIGN = (
    f"https://{port}-{task.hex}.preview.example.com"
    for port, task in ((5173, TASK), (8000, TASK), (5173, OTHER))
)


@pytest.fixture(autouse=True)
def on_a_server(settings):
    settings.FOUNDRY_URL = "https://foundry.example.com"
    settings.FOUNDRY_PREVIEW_DOMAIN = "preview.example.com"


@pytest.mark.parametrize(
    "typed", ["p.example.com", "*.P.Example.com", ".p.example.com.", "https://*.p.example.com/"]
)
def test_the_domain_may_be_typed_in_several_ways(typed):
    assert preview_domain(typed) == "p.example.com"


@pytest.mark.parametrize(
    "typed", ["example.com:8443", "10.0.0.1", "a b", "a.com; x", "a." * 110 + "b"]
)
def test_what_is_no_domain_is_refused(typed):
    with pytest.raises(ImproperlyConfigured, match="FOUNDRY_PREVIEW_DOMAIN"):
        preview_domain(typed)


def test_only_a_label_of_a_port_and_a_task_is_a_preview():
    assert Preview.at(f"5173-{TASK.hex}.PREVIEW.example.com.") == PREVIEW
    assert Preview.seen_from("127.0.0.1:8000", TASK, 5173).origin == ORIGIN
    for label in ("0-", "05173-", "65536-", "x.5173-", "-"):
        assert Preview.at(f"{label}{TASK.hex}.preview.example.com") is None
    assert Preview.at(f"5173-{TASK.hex}.preview.example.com.example.org") is None


def test_on_localhost_a_preview_has_the_port_that_the_browser_uses(settings):
    settings.FOUNDRY_URL, settings.FOUNDRY_PREVIEW_DOMAIN = "http://127.0.0.1:8000", "localhost"
    tunnelled = Preview.seen_from("localhost:9000", TASK, 80)
    assert tunnelled.origin == f"http://80-{TASK.hex}.localhost:9000"
    assert "http://localhost:9000" in tunnelled.foundry_origins
    assert can_be_reached_from("localhost:9000")
    assert not can_be_reached_from("192.0.2.1:8000")


@pytest.mark.parametrize(
    "path",
    ["//example.org", "/\\example.org", "/\t/example.org", "https://example.org", "", "/a\r\nb"],
)
def test_no_path_leads_to_another_site(path):
    assert clean_path(path) == "/"
    assert clean_path("/a//b?c=//d") == "/a//b?c=//d"


def test_the_app_gets_nothing_of_foundry_s():
    cookies = "__Host-foundry_preview=a; app=1; foundry_session=b;__Host-foundry_csrf =c"
    sent = [
        ("cookie", cookies),
        ("referer", "https://foundry.example.com/tasks/1/"),
        ("x-forwarded-for", "192.0.2.1"),
        ("foundry-token", "guess"),
        ("origin", API),
    ]
    assert for_app(PREVIEW, sent) == [
        ("host", "localhost:5173"),
        ("cookie", "app=1"),
        ("origin", "http://localhost:8000"),
    ]
    assert all(value.startswith("__Host-") for _, value in sign_in_cookies(PREVIEW, "value"))


@pytest.mark.parametrize(
    ("name", "value", "passed"),
    [
        ("Location", "http://localhost:5173/a?b", f"{ORIGIN}/a?b"),
        ("Location", "http://[::1]:8000", API),
        ("Location", "http://localhost:80@example.org/", "http://localhost:80@example.org/"),
        ("Location", "/relative", "/relative"),
        ("Set-Cookie", "a=1; DOMAIN =example.com; Path=/", "a=1; Path=/"),
        ("Set-Cookie", "__Host-foundry_preview=planted; Secure", None),
        ("Set-Cookie", "=foundry_preview=planted", None),
        ("X-Frame-Options", "DENY", None),
        ("Clear-Site-Data", '"cookies"', None),
        ("X-Accel-Redirect", "/internal", None),
        ("Content-Security-Policy", "frame-ancestors 'none';img-src *", "img-src *"),
        ("Content-Security-Policy", "img-src *; Frame-Ancestors 'none'", "img-src *;"),
    ],
)
def test_an_answer_s_header(name, value, passed):
    own, _, *rest = for_browser(PREVIEW, [(name, value)], framed=False)
    assert own[1] == "frame-ancestors 'self' https://foundry.example.com"
    assert rest == ([(name.lower(), passed)] if passed else [])


def test_in_a_frame_on_another_site_the_app_s_cookies_still_work():
    *_, (_, cookie) = for_browser(
        PREVIEW, [("Set-Cookie", "a=1; SameSite=Lax; HttpOnly")], framed=True
    )
    assert cookie == "a=1; HttpOnly; SameSite=None; Secure; Partitioned"


@pytest.mark.parametrize(
    ("origin", "site", "mode", "is_refused"),
    [
        (None, None, None, False),
        ("null", "same-origin", "navigate", False),
        (API, "same-site", "cors", False),
        (None, "cross-site", "navigate", False),
        (None, "same-site", "no-cors", True),
        (FOREIGN, "same-site", "navigate", True),
        (FOREIGN, None, None, True),
        ("null", None, None, True),
        (ORIGIN.replace("https", "http"), None, None, True),
    ],
)
def test_other_sites_can_only_link_to_a_preview(origin, site, mode, is_refused):
    headers = {"origin": origin, "sec-fetch-site": site, "sec-fetch-mode": mode}
    assert is_from_elsewhere(PREVIEW, {k: v for k, v in headers.items() if v}) is is_refused
