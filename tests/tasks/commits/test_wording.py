"""From an answer, a request and a history to a message, without a database or a sandbox."""

from datetime import UTC, datetime

import pytest

from tasks.commits.messages import compose
from tasks.commits.prose import sanitize
from tasks.commits.work_summary import TurnSummary, Work
from tasks.git.conventions import ChangedPath, Conventions, PastCommit

PLAIN = ["Add a basket", "Round the total", "Drop the old form"]
CONVENTIONAL = [
    "feat(cart): add a basket | src/cart/basket.py",
    "fix(auth): end the session (#12) | src/login.py",
    "docs: explain coupons | docs/coupons.md",
    "chore: tidy | setup.cfg",
]
DID = "I've added a limit to the basket."


def message(answer="", request="", files="src/cart/basket.py", history=(), **more):
    """A past commit is “subject | its paths”, and a file that starts with + is new."""
    past = [PastCommit(s, p.split()) for s, _, p in (each.partition(" | ") for each in history)]
    found = Conventions(past, more.pop("template", ""), more.pop("linting", ""))
    touched = [
        ChangedPath(p.lstrip("+"), "added" if p[0] == "+" else "modified") for p in files.split()
    ]
    account = TurnSummary(request, sanitize(answer), True, datetime.now(UTC))
    return compose(Work([account], [], touched, False), found, title=request, **more)


def subject(*arguments, **options):
    return message(*arguments, **options).partition("\n")[0]


@pytest.mark.parametrize(
    ("answer", "asked", "expected"),
    [
        (DID, "Baskets get too big", "Add a limit to the basket"),
        ("Perfect! Renamed `a` and updated the docs.", "", "Rename a and update the docs"),
        ("I’ve rewritten the parser.", "", "Rewrite the parser"),
        (
            "This change removes unused and deprecated names.",
            "",
            "Remove unused and deprecated names",
        ),
        ("Fixed the bug.", "Could you please round the total?", "Round the total"),
        ("Done.", "Memoize the lookup", "Memoize the lookup"),
        ("The parser now accepts tabs.", "Tabs?", "Make the parser accept tabs"),
        ("The menu now closes when you tap.", "", "Make the menu close when you tap"),
        ("Implemented the requested behavior.", "The menu should close", "Make the menu close"),
        ("It was the listener. I moved it to the page.", "", "Update src/cart/basket.py"),
        ("I sorted the keys, and the tests pass.", "", "Sort the keys"),
        ("Fixed it.", "The import hangs on empty files", "Fix the import hanging on empty files"),
        ("Cached values are kept.\n\n- Added a test for it", "Cache the rates", "Cache the rates"),
        ("I ran the tests.", "Run the tests and see", "Update src/cart/basket.py"),
        ("Die Summe wird jetzt gerundet.", "Runde die Summe", "Update src/cart/basket.py"),
    ],
)
def test_the_subject_says_what_was_done(answer, asked, expected):
    assert subject(answer, asked) == expected


@pytest.mark.parametrize(
    "answer", ["", "Done.", "w0 w1 w2", "All set! Let me know what you think."]
)
def test_without_an_account_the_request_and_the_files_speak(answer):
    assert message(answer, "[[write hello.txt]]", "+hello.txt") == "Add hello.txt"
    assert message(answer, "Add hello.txt", "+hello.txt") == "Add hello.txt\n\n- Add hello.txt"
    many = message(
        answer, "New hires need a page each.", " ".join(f"+p/{n}.html" for n in range(12))
    )
    assert many.startswith("Add 12 files in p\n\nNew hires need a page each.\n\n- Add p/0.html\n")
    assert many.endswith("- Add p/9.html\n- and 2 more")


def test_an_account_of_one_sentence_needs_no_body():
    for asked in ("Go on", "[a log! with some more words in it]", "Go (see it! it is the big one)"):
        assert message(DID, asked) == "Add a limit to the basket"


def test_the_body_is_plain_wrapped_text_without_chat():
    answer = """Done! I've added a **limit** to the basket. Before, one could order so much that
the total overflowed, e.g. in `sum_of`. Here's what changed:

## Changes
1. Capped nothing in [`__init__.py`](/sandbox/workspace/cart/__init__.py)
2. ✅ Updated `/sandbox/workspace/docs/cart.md` and /api/workspace/list

It is set like this:
```python
LIMIT = 3
```

| a | b |
|---|---|
| c | d |

**Next steps**
- Consider a limit for each article

All 12 tests pass. Let me know if you want another limit! Shall we go on?"""
    assert message(answer) == (
        "Add a limit to the basket\n\n"
        "Before, one could order so much that the total overflowed, e.g. in\nsum_of.\n\n"
        "- Capped nothing in __init__.py\n- Update docs/cart.md and /api/workspace/list\n\n"
        "It is set like this."
    )


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        (PLAIN, "Add a limit to the basket"),
        (["add a", "round it", "drop b"], "add a limit to the basket"),
        (["Added a.", "Fixed b (#3).", "Removed c."], "Added a limit to the basket."),
        (["Adds a", "Fixes b", "Removes c"], "Adds a limit to the basket"),
        (CONVENTIONAL, "feat(cart): add a limit to the basket"),
        (
            ["feature: Add a", "bugfix: Mend b", "feature: Show c"],
            "feature: Add a limit to the basket",
        ),
        (
            ["auth: add a | auth/a", "ui: fix b | ui/b", "db: fix c"],
            "cart: add a limit to the basket",
        ),
        (
            ["src/ui: add a | src/ui/a", "src/db: fix b | src/db/b", "all: fix c"],
            "src/cart: add a limit to the basket",
        ),
        (["[shop] Add a | src/cart/basket.py", "[ui] Fix b"], "[shop] Add a limit to the basket"),
        (["[FEATURE] Add a", "[BUGFIX] Fix b"], "[FEATURE] Add a limit to the basket"),
        (["🐛 Fix a", "📝 Explain b"], "✨ Add a limit to the basket"),
        ([":bug: Fix a", ":memo: Explain b"], ":sparkles: Add a limit to the basket"),
        (["🐛 fix: a", "✨ feat: b"], "✨ feat: add a limit to the basket"),
        (["SHOP-1 Add a", "SHOP-2 Fix b"], "Add a limit to the basket"),
        ([*PLAIN, "docs: one stray"], "Add a limit to the basket"),
        (PLAIN * 10 + CONVENTIONAL * 20, "Add a limit to the basket"),
    ],
)
def test_the_subject_is_in_the_style_of_the_recent_ones(history, expected):
    assert subject(DID, history=history) == expected


@pytest.mark.parametrize(
    ("asked", "files", "start"),
    [
        ("Fix the overflow", "src/cart/basket.py tests/test_basket.py", "fix(cart): "),
        ("", "src/login.py", "feat(auth): "),
        ("", "src/other.py", "feat: "),
        ("", "docs/cart.md README.md", "docs: "),
        ("", ".github/workflows/test.yml", "chore: "),
    ],
)
def test_only_types_and_scopes_in_use_are_chosen(asked, files, start):
    assert subject(DID, asked, files, CONVENTIONAL).startswith(start)


@pytest.mark.parametrize(
    ("form", "asked", "branch", "expected"),
    [
        ("[SHOP-{}] Fix a", "See SHOP-77", "", "[SHOP-77] Add a limit to the basket"),
        ("SHOP-{}: Fix a", "", "shop-8-limit-bcdfgh", "SHOP-8: Add a limit to the basket"),
        ("Fix a (SHOP-{})", "", "me/OPS-4-limit", "Add a limit to the basket (OPS-4)"),
        ("SHOP-{} Fix a", "Mind UTF-8", "mind-utf-8-bcdfgh", "Add a limit to the basket"),
        ("Fixed #{} -- Added a.", "For #90", "", "Fixed #90 -- Added a limit to the basket."),
    ],
)
def test_a_ticket_comes_from_the_request_or_the_branch(form, asked, branch, expected):
    history = [form.format(number) for number in range(3)]
    assert subject(DID, asked, history=history, branch=branch) == expected


@pytest.mark.parametrize(
    ("linting", "start"),
    [
        (".czrc\n{}", "feat: add"),
        ("'type-enum': [2, 'always', ['fix', 'feature']]", "feature: add"),
        ('"scope-enum": [RuleConfigSeverity.Error, "always", ["ui", "cart"]]', "feat(cart): add"),
        ("type-enum:\n  - 2\n  - always\n  - - fix\n    - new\nother: 1", "new: add"),
    ],
)
def test_a_linters_settings_count_where_the_history_says_nothing(linting, start):
    assert subject(DID, history=PLAIN, linting=linting).startswith(start)


def test_a_long_subject_ends_with_a_clause_and_the_body_has_all_of_it():
    answer = "Added a limit to the size of the basket so that totals cannot overflow."
    assert subject(answer) == "Add a limit to the size of the basket so that totals cannot overflow"
    assert message(answer, history=PLAIN * 4) == (
        "Add a limit to the size of the basket\n\n"
        "Add a limit to the size of the basket so that totals cannot overflow."
    )


@pytest.mark.parametrize(
    ("answer", "asked"),
    [
        (
            "Suggested commit message:\n\n```\nCap the basket\n\nIt overflowed.\n```\nMore?",
            "",
        ),
        ("```gitcommit\nCap the basket\n\nIt overflowed.\n```", ""),
        ("**Commit message**\n> Cap the basket\n>\n> It overflowed.", ""),
        (
            "```sh\ngit commit -m 'Cap the basket' -m 'It overflowed.'\n```",
            "Give me a commit message",
        ),
        ("Cap the basket\n\nIt overflowed.", "Write a commit message"),
        ("```commit\nfeat: add x\n```\n```commit\nCap the basket\n\nIt overflowed.\n```", ""),
    ],
)
def test_a_message_that_the_agent_offers_is_taken(answer, asked):
    assert message(answer, asked) == "Cap the basket\n\nIt overflowed."


@pytest.mark.parametrize(
    ("offer", "history", "expected"),
    [
        ("Add a cap", CONVENTIONAL, "feat(cart): add a cap"),
        ("perf(db)!: Cap It", CONVENTIONAL, "perf(db)!: Cap It"),
        ("feat: add a cap", PLAIN, "Add a cap"),
    ],
)
def test_an_offer_gets_the_prefixes_of_the_repository(offer, history, expected):
    assert message(f"Commit message: `{offer}`", history=history) == expected


def test_code_is_not_taken_for_an_offer():
    assert subject(f"{DID} The commit hook runs this:\n\n```\nmake check all\n```").startswith(
        "Add"
    )


def test_a_template_is_filled_and_leaves_no_junk():
    template = (
        "<type>: <subject>\n# What: a comment\n\nExplain the change here\nWhy:\n* \n\n"
        "What:\n<text>\n\nHow was it tested?\n\nRisks:\n\nRefs: SHOP-XXX\n"
        "Reviewed-by: Name\nSee: <url>\nChangelog: skip\n"
    )
    answer = f"{DID} It holds 99 things. The tests pass."
    assert message(answer, "SHOP-5: Totals overflow on big orders.", template=template) == (
        "feat: add a limit to the basket\n\nWhy:\nTotals overflow on big orders.\n\n"
        "What:\nIt holds 99 things.\n\nHow was it tested?\nThe tests pass.\n\n"
        "Refs: SHOP-5\nChangelog: skip"
    )


@pytest.mark.parametrize(
    "piece",
    ["a", "` ", "/a", "[", " (", "I ", "> ", "- ", "Added a. ", "test ", "now ", "\x1b[1m", "#"],
)
def test_odd_text_gives_a_bounded_message(piece):
    text = piece * (10_000 // len(piece))
    odd = message(
        text, text, "+" + "x/" * 500 + "y", [text[:300]] * 200, template=text, linting=text
    )
    assert 0 < len(odd.partition("\n")[0]) <= 100
    assert len(odd) < 3_000
