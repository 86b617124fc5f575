import re

from django.utils.html import strip_tags


def test_the_reference_has_every_route_and_loads_nothing_foreign(client):
    page = client.get("/api/v1/docs").text
    paths = client.get("/api/v1/openapi.json").json()["paths"]
    shown = re.findall(r'">(\w+)</span>\s*<code>(.+?)</code>', page)
    routes = [
        (m.upper(), p.removeprefix("/api/v1")) for p, methods in paths.items() for m in methods
    ]
    assert sorted(shown) == sorted(routes)
    assert "<script" not in page
    assert not re.search(r'(src|href)="(?![/#])|="//', page)


def test_it_describes_nested_fields_with_their_types_and_limits(client):
    words = " ".join(strip_tags(client.get("/api/v1/docs").text).split())
    assert "prompt string, required" in words
    assert "sessions[].mode auto | ask | plan" in words
    assert "days integer Until it expires. From 1, up to 30, by default 7." in words
