"""No input makes any route of the schema fail with a 5xx. A new route is covered unnamed."""

import json
from urllib.parse import quote, urlencode

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, reject, seed, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode

from foundry.api import api

CASES, CASES_OF_IDS_ALONE = 20, 3
DOCUMENT = json.loads(json.dumps(api.get_openapi_schema(path_prefix="/api/v1/"), default=str))
SCHEMA = schemathesis.openapi.from_dict(DOCUMENT)
OPERATIONS = [(method.upper(), path) for path, of in DOCUMENT["paths"].items() for method in of]

# What random generation seldom or never comes up with.
TEXTS = ["\x00", "a\x00b", "\ud83d", " ", "-1", "9" * 30, "0001-01-01", "9999-12-31", "é" * 9_000]
VALUES = [*TEXTS, 2**31, 2**63, -(2**63) - 1, 1e308, None, [2**63], ["\x00"], {"\x00": "\ud83d"}]
BODIES = [b"[" * 100_000, b'{"a":' * 500 + b"1" + b"}" * 500, b"9" * 5_000, b"NaN", b"\xff", b"[]"]
# A body that is refused for one field never gets to use the others.
PLAUSIBLE = {"url": "https://git.example.com/acme/other.git", "role": "member", "allow": True}
PLAIN = {"string": "a", "integer": 1, "number": 1, "boolean": True, "array": [], "object": {}}


@pytest.fixture
def real(examples):
    return {name: str(value) for name, value in examples.items()} | {
        "repo": str(examples["repository_id"]),
        "message": str(examples["message_id"]),
    }


@pytest.mark.parametrize(("method", "path"), OPERATIONS)
def test_no_route_fails(method, path, send, real):
    operation = DOCUMENT["paths"][path][method.lower()]
    assert send_awkward_values(method, path, operation, send, real) - {401, 404}, "All was missing."
    takes_more = "requestBody" in operation or any(
        p["in"] != "path" for p in operation["parameters"]
    )
    send_generated_cases(
        SCHEMA[path][method], CASES if takes_more else CASES_OF_IDS_ALONE, send, real
    )


def send_generated_cases(operation, count, send, real):
    def with_real(values, keep):
        if not isinstance(values, dict):
            return values
        return {name: value if keep else real.get(name, value) for name, value in values.items()}

    modes = [GenerationMode.POSITIVE, GenerationMode.NEGATIVE]

    @seed(0)
    @settings(
        max_examples=count,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(
        case=st.one_of(operation.as_strategy(generation_mode=mode) for mode in modes),
        keep_generated_ids=st.sampled_from([False] * 9 + [True]),
    )
    def run(case, keep_generated_ids):
        for part in ("path_parameters", "query", "body"):
            if isinstance(getattr(case, part), dict):
                setattr(case, part, with_real(getattr(case, part), keep_generated_ids))
        try:
            request = requests.Request(**case.as_transport_kwargs("http://testserver")).prepare()
        except (requests.RequestException, ValueError):
            reject()  # HTTP cannot carry it.
        send(
            request.method,
            request.path_url,
            request.body or b"",
            request.headers.get("Content-Type", ""),
        )

    run()


def send_awkward_values(method, path, operation, send, real):
    """Put each into each place of an otherwise valid request. Return the statuses for real ids."""
    fields, required = fields_of(operation)
    valid = {name: plausible(name, fields[name], real) for name in fields.keys() & PLAUSIBLE.keys()}
    valid |= {name: plausible(name, fields[name], real) for name in required}
    body, here = json.dumps(valid, sort_keys=True), path.format(**real)

    statuses = {send(method, here, body)}
    for parameter in operation["parameters"]:
        for text in TEXTS:
            name, raw = parameter["name"], text.encode(errors="surrogatepass")
            if parameter["in"] == "path":
                send(method, path.format(**real | {name: quote(raw)}), body)
            elif parameter["in"] == "query":
                statuses.add(send(method, f"{here}?{urlencode({name: raw})}", body))
    for name in fields:
        statuses |= {send(method, here, json.dumps(valid | {name: value})) for value in VALUES}
    if "requestBody" in operation:
        statuses |= {send(method, here, awkward) for awkward in BODIES}
        statuses.add(send(method, here, b"--a\r\n\x00", "multipart/form-data; boundary="))
    awkward_headers = dict.fromkeys(
        ["Idempotency-Key", "Last-Event-ID", "X-Forwarded-For"], "\x00é"
    )
    return statuses | {send(method, here, body, headers=awkward_headers)}


def resolved(shape):
    if "$ref" in shape:
        return DOCUMENT["components"]["schemas"][shape["$ref"].rpartition("/")[2]]
    return resolved(shape["anyOf"][0]) if "anyOf" in shape else shape


def fields_of(operation):
    content = operation.get("requestBody", {}).get("content", {})
    shape = resolved(content.get("application/json", {}).get("schema", {}))
    return shape.get("properties", {}), shape.get("required", [])


def plausible(name, shape, real):
    shape = resolved(shape)
    return (real | PLAUSIBLE).get(name, shape.get("enum", [PLAIN.get(shape.get("type"))])[0])
