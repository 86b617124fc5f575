"""The story leaves every kind of row. If it did not, the other tests would prove less."""

from tests.upgrade.verdicts import expect_none

EVENT_KINDS = """
    user_message step agent_text thinking tool_call tool_output plan permission question answer
    notice turn_end
"""


def foundrys(tables):
    return {label: table for label, table in tables.items() if table["is_foundrys"]}


def values_of(table, column):
    return [row[column] for row in table["rows"].values()]


def test_every_model_has_a_row(released_home):
    tables = foundrys(released_home.released_tables)
    assert {"tasks.Task", "users.User", "core.Job"} <= tables.keys()
    expect_none(label for label, table in tables.items() if not table["rows"])


def test_every_json_field_has_a_value(released_home):
    expect_none(
        f"{label}.{column}"
        for label, table in foundrys(released_home.released_tables).items()
        for column in table["json_columns"]
        if not any(values_of(table, column))
    )


def test_every_kind_of_json_shape_occurs(released_home):
    """In these tables the kind of a row decides what its JSON holds."""
    tables = released_home.released_tables
    wanted = {"tasks.Event": EVENT_KINDS.split()} | {
        label: tables[label]["choices"]["kind"]
        for label in ("tasks.Operation", "tasks.Entry", "tasks.AgentRequest")
    }
    expect_none(
        f"{label} {kind}"
        for label, kinds in wanted.items()
        for kind in kinds
        if kind not in values_of(tables[label], "kind")
    )


def test_work_is_left_at_every_stage(released_home):
    tables = released_home.released_tables
    due = [job for job in tables["core.Job"]["rows"].values() if job["place"] == "front"]

    assert {"tasks.start_turn", "github.process_webhook"} <= {job["name"] for job in due}
    assert {"waiting", "starting", "running", "ended"} <= {
        *values_of(tables["tasks.Turn"], "status")
    }
    assert {"queued", "done", "failed"} <= {*values_of(tables["tasks.Operation"], "status")}
    assert {"running", "asleep", "destroyed"} <= {*values_of(tables["sandboxes.Sandbox"], "status")}
    assert all(values_of(tables["tasks.SetupCache"], "template"))
