import pytest

from tasks.commits.prose import for_reviewers
from tasks.commits.pull_templates import fill

BOXES = "## Type of change\n<!-- Tick one -->\n- [ ] Fix\n- [ ] Feature"


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("", "Told.\n\n- a"),
        (BOXES, f"Told.\n\n- a\n\n{BOXES}"),
        (
            f"## 📝 Description\n<!-- Say\n\nwhat -->\n*Describe it*\n\nCloses #\n\n{BOXES}",
            f"## 📝 Description\n\nTold.\n\n- a\n\nCloses #\n\n{BOXES}",
        ),
        (
            f"### Changes made\n-\n-\n\n{BOXES}\n\nSummary\n---\nPlease include a summary.",
            f"### Changes made\n\n- a\n\n{BOXES}\n\nSummary\n---\n\nTold.",
        ),
        (
            "# What type of PR is this?\n\n# What this PR does:\n\n# Why\nTODO",
            "# What type of PR is this?\n\n# What this PR does:\n\nTold.\n\n- a\n\n# Why\nTODO",
        ),
        ("**Proposed changes**\n\n**Risk**", "**Proposed changes**\n\nTold.\n\n- a\n\n**Risk**"),
        ("## Summary\n- [ ] Docs", "## Summary\n\nTold.\n\n- a\n\n- [ ] Docs"),
        ("<!--\n## Summary\n-->", "Told.\n\n- a\n\n<!--\n## Summary\n-->"),
    ],
)
def test_the_work_goes_under_the_fitting_headings_and_the_rest_stays(template, expected):
    assert fill(template, "Told.", "- a") == expected


def test_with_nothing_to_say_the_placeholder_stays():
    assert fill("## Summary\n<!-- Say -->", "", "") == "## Summary\n<!-- Say -->"


def test_an_account_cannot_swallow_the_template_or_add_sections_to_it():
    filled = fill("## Summary\n## Risk", "# Summary\n## Notes\n```sh\n# cut off", "")
    assert filled == "## Summary\n\n**Notes**\n\n```sh\n# cut off\n```\n\n## Risk"


def test_reviewers_get_the_caveats_without_the_chat():
    answer = "Done! I added `a`.\nI could not test it.\n\n- One\n\nLet me know if that suits."
    assert for_reviewers(answer) == "I added `a`.\nI could not test it.\n\n- One"
