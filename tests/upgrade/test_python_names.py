"""Every public Python name of a release still resolves, and takes the calls that it took."""

import pytest

from tests.upgrade.programs.python_names import parameters_of
from tests.upgrade.releases import TODAY
from tests.upgrade.signatures import broken_calls
from tests.upgrade.verdicts import expect_none


def breaks(released, today):
    for name, old in released.items():
        new = today[name]
        owner = name.rpartition(".")[0] if "." in name.partition(":")[2] else name.partition(":")[0]
        if "missing" in new:
            # A module or class that is gone is named once, without all that was in it.
            if owner == name or "missing" not in today[owner]:
                yield f"{name} is missing ({new['missing']})"
        elif old["kind"] not in ("value", new["kind"]):
            yield f"{name} was a {old['kind']}, and is a {new['kind']}"
        elif None not in (old.get("parameters"), new.get("parameters")):
            for problem in broken_calls(old["parameters"], new["parameters"]):
                yield f"{name}: {problem}"


def test_released_python_names_keep_working(release):
    released = release.run("python_names")
    assert {"foundry.cli:main", "tasks.models:Task.title"} <= released.keys()
    expect_none(f"{name}: {old}" for name, old in released.items() if "missing" in old)

    expect_none(breaks(released, TODAY.run("python_names", list(released))))


@pytest.mark.parametrize(
    ("released", "today", "problems"),
    [
        (lambda a, *, b: 0, lambda a, b=1, *more, c=2: 0, []),
        (lambda a, /: 0, lambda b: 0, []),
        (lambda a, b=1: 0, lambda a: 0, ["the parameter b is gone"]),
        (
            lambda a: 0,
            lambda a, /: 0,
            ["the parameter a is gone", "the new parameter a is required"],
        ),
        (lambda a: 0, lambda *, a: 0, ["a is no longer parameter 1"]),
        (lambda a=1: 0, lambda b=2, a=1: 0, ["a is no longer parameter 1"]),
        (lambda a=1: 0, lambda a: 0, ["a has lost its default"]),
        (lambda a: 0, lambda a, *, b: 0, ["the new parameter b is required"]),
        (lambda **more: 0, lambda: 0, ["**more is gone"]),
    ],
)
def test_a_changed_signature_is_told_from_a_broken_one(released, today, problems):
    assert list(broken_calls(parameters_of(released), parameters_of(today))) == problems
