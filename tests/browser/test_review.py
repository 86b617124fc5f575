"""Two people review a task: its diffs, its files, and comments that go to the agent."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.waiting import until

PRICES = "".join(f"price_{number} = {number}\n" for number in range(1, 201))
SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="30" height="20"/>\n'
FILES = {
    "README.md": "# Shop\n",
    "static/logo.svg": SVG,
    "shop/prices.py": PRICES,
    "shop/tax.py": "RATE = 20\n",
    "first.sh": """
        sed -i 's/0 = \\([5-9]\\|1[0-5]\\)0$/0 = None/' shop/prices.py
        sed -i s/20/21/ shop/tax.py; sed -i s/30/45/ static/logo.svg; seq 3 >yarn.lock
    """,
    "second.sh": "sed -i '1i import tax\\nimport stock' shop/prices.py; echo More >>README.md",
}


@pytest.fixture
def task(site):
    task = site.task("Clear some prices [[run bash first.sh]]", files=FILES)
    task.turn()
    return task


def file(page, path):
    return page.locator(f'.file[data-path="{path}"]:visible')


def number(within, label):
    return within.get_by_role("button", name=label, exact=True)


def line(within, label):
    return number(within, label).locator("..")


def add_comment(page, text):
    expect(page.get_by_role("textbox", name="Comment")).to_be_focused()
    page.keyboard.type(text)
    page.keyboard.press("Control+Enter")
    expect(page.locator(".editor")).to_have_count(0)


def test_a_diff_follows_the_agent_and_keeps_what_the_reader_did(site, task, visit, violations):
    page = visit(site.teammate, task.url)
    prices, tax = file(page, "shop/prices.py"), file(page, "shop/tax.py")
    image = file(page, "static/logo.svg")
    expect(line(prices, "Added line 50").locator("mark")).to_have_text("None")
    image.scroll_into_view_if_needed()
    expect(image.locator("figcaption")).to_have_text(["Before 30 × 20", "After 45 × 20"])
    number(image, "Show static/logo.svg").click()
    number(prices, "Expand up").first.click()
    expect(line(prices, "Line 27")).to_contain_text("price_27")
    number(file(page, "yarn.lock"), "Show the diff").click()
    expect(file(page, "yarn.lock").locator(".line")).to_have_count(3)
    expect(tax.locator(".line")).to_have_count(2)

    number(prices, "Added line 100").click()
    page.keyboard.type("Half a thought")
    page.keyboard.press("ArrowLeft")
    assert violations(page) == []
    editor, fetched = prices.locator(".editor"), []
    top = editor.bounding_box()["y"]
    page.on("request", lambda request: "/diff/" in request.url and fetched.append(request.url))
    task.send("Import more [[run bash second.sh]]")

    expect(line(prices, "Added line 102").locator(".editor")).to_contain_text("On line 102")
    expect(page.locator("#review-count")).to_have_text("5")
    assert editor.bounding_box()["y"] == pytest.approx(top, abs=2)
    page.keyboard.type("!")
    expect(editor.get_by_role("textbox")).to_have_value("Half a though!t")
    expect(line(prices, "Line 29")).to_contain_text("price_27")
    expect(image.locator(".images")).to_be_hidden()
    assert {re.search("path=([^&]+)", url)[1] for url in fetched} <= {
        "README.md",
        "shop%2Fprices.py",
    }

    page.get_by_role("button", name="Split view").click()
    page.reload()
    expect(line(prices, "Added line 102").get_by_role("textbox")).to_have_value("Half a though!t")
    change = prices.locator(".changed", has=number(page, "Removed line 50")).locator(".line")
    old, new = change.evaluate_all("all => all.map((line) => line.getBoundingClientRect())")
    assert (old["top"], old["right"]) == pytest.approx((new["top"], new["left"]), abs=1)
    page.emulate_media(color_scheme="dark")
    assert violations(page) == []

    task.turn(2)
    expect(page.get_by_role("link", name="View changes")).to_have_count(2)
    page.get_by_role("link", name="View changes").last.click()
    expect(page.locator("#review-count")).to_have_text("2")
    page.reload()
    expect(prices.locator(".line.add")).to_have_text(["import tax", "import stock"])
    page.go_back()
    expect(page.locator("#review-count")).to_have_text("5")


def test_comments_are_their_authors_until_they_reach_the_agent(site, task, visit, model):
    page, other = visit(site.owner, task.url), visit(site.teammate, task.url)
    prices = file(page, "shop/prices.py")

    number(prices, "Line 48").drag_to(number(prices, "Added line 50"))
    add_comment(page, "Dragged over these")
    # Side by side, a choice within one column leaves the other out.
    page.get_by_role("button", name="Split view").click()
    number(prices, "Removed line 60").click()
    number(prices, "Old line 61").click(modifiers=["Shift"])
    add_comment(page, "Bring this back")
    expect(number(prices, "Old line 61")).to_be_focused()
    for key in ("ArrowDown", "Shift+ArrowDown", "Enter"):
        page.keyboard.press(key)
    add_comment(page, "Never mind")
    number(prices, "Expand up").first.click()
    number(prices, "Line 30").click()
    add_comment(page, "In the context")

    page.reload()
    mixed = "On lines 48–50, with what was removed"
    places = ["On line 30", mixed, "On old lines 60–61", "On lines 62–63"]
    expect(prices.locator(".line .note-place")).to_have_text(places)
    number(line(prices, "Line 63"), "Remove the comment").click()
    expect(page.locator("#draft li")).to_have_count(3)
    other.reload()
    expect(line(file(other, "shop/prices.py"), "Added line 50")).to_be_visible()
    assert "Dragged" not in other.content()

    page.get_by_role("button", name="Finish review").click()
    page.keyboard.press("Enter")
    expect(page.locator(".review .note")).to_have_count(0)
    expect(other.locator(".sent-comment")).to_have_count(3)
    quoted = ">  price_48 = 48\n>  price_49 = 49\n> -price_50 = 50\n> +price_50 = None\n"
    sent = f"shop/prices.py, lines 48-50 (as a diff):\n{quoted}\nDragged"
    until(lambda: model.requests(sent), "the comment")
    assert model.requests("lines 60-61 (before the change):\n> price_60 = 60\n")
    assert not model.requests("Never mind")

    page.get_by_role("button", name="Revert shop/tax.py").click()
    expect(other.locator("#review-count")).to_have_text("3")
    expect(file(other, "shop/tax.py")).to_have_count(0)
    other.locator("#operations").get_by_role("button", name="Undo").click()
    expect(page.locator("#review-count")).to_have_text("4")
    page.get_by_label("Jump to a file").click()
    page.get_by_label("Find a changed file").fill("TAX")
    page.keyboard.press("Enter")
    expect(line(file(page, "shop/tax.py"), "Added line 1")).to_be_in_viewport()


def test_a_comment_quotes_all_that_was_chosen_and_is_sent_as_it_is_shown(site, task, visit, model):
    page = visit(site.owner, task.url)
    prices = file(page, "shop/prices.py")
    number(prices, "Removed line 50").drag_to(number(prices, "Added line 50"))
    add_comment(page, "Both of these")
    number(prices, "Line 53").click()
    number(prices, "Line 57").click(modifiers=["Shift"])
    add_comment(page, "Across the gap")
    expect(prices.locator(".noted")).to_have_count(4, timeout=5_000)

    task.send("Import more [[run bash second.sh]]")
    task.turn(2)
    places = ["On line 52, with what was removed", "On lines 55–59"]
    expect(prices.locator(".line .note-place")).to_have_text(places)
    expect(page.locator("#draft li")).to_have_text(["prices.py:52", "prices.py:55-59"])
    page.get_by_role("button", name="Finish review").click()
    page.keyboard.press("Enter")
    both = "line 52 (as a diff):\n> -price_50 = 50\n> +price_50 = None\n"
    until(lambda: model.requests(both), "the comment")
    assert model.requests("lines 55-59:\n> price_53 = 53\n> ⋯ 3 lines left out\n> price_57 = 57\n")


def test_files_are_browsed_and_commented_on_from_a_phone(site, task, visit, violations):
    page = visit(site.teammate, task.url, phone=True)
    review = page.locator(".review")
    page.get_by_role("link", name="View changes").tap()
    expect(line(file(page, "shop/prices.py"), "Added line 50")).to_be_visible()
    expect(page.get_by_role("button", name="Split view")).to_be_hidden()

    review.get_by_role("link", name="Files", exact=True).tap()
    review.get_by_role("link", name="shop", exact=True).tap()
    expect(review.locator(".tree-item")).to_have_text(["prices.py", "tax.py"])
    page.get_by_label("Filter files by name").press_sequentially("pri")
    review.get_by_role("link", name="shop/prices.py", exact=True).tap()
    prices = file(page, "shop/prices.py")
    number(prices, "Line 2").tap()
    number(prices, "Line 1").tap()
    add_comment(page, "Tapped twice")

    page.reload()
    expect(line(prices, "Line 2").locator(".note")).to_contain_text("On lines 1–2")
    expect(line(prices, "Line 2").locator("code .mi")).to_have_text("2")
    assert violations(page) == []
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.go_back()
    expect(page.get_by_label("Filter files by name")).to_have_value("pri")
    expect(review.locator(".tree-item")).to_have_text(["shop/prices.py"])

    task.do("archive")
    review.get_by_role("link", name="Changes").tap()
    expect(review).to_contain_text("This task is archived")
    review.get_by_role("link", name="Show all changes").tap()
    expect(line(file(page, "shop/prices.py"), "Added line 50")).to_contain_text("None")


def test_a_file_is_viewed_and_edited_and_a_refused_edit_keeps_its_text(
    site, task, visit, violations
):
    page = visit(site.owner, task.url)
    tax, progress = file(page, "shop/tax.py"), page.locator("#review-progress")
    box, save = page.get_by_label("Text of shop/tax.py"), number(page, "Save")
    number(tax, "Viewed shop/tax.py").click()
    expect(progress).to_have_text("1 of 4 viewed")
    expect(tax.locator(".file-body")).to_be_hidden()

    expect(line(file(page, "shop/prices.py"), "Line 47")).to_be_visible()
    page.locator("[data-panel=changes]").evaluate("panel => panel.scrollTo(0, 0)")
    page.get_by_role("link", name="Edit shop/prices.py").click()
    opened = page.get_by_label("Text of shop/prices.py")
    assert opened.evaluate("box => box.selectionStart") == PRICES.index("price_47 ")
    number(page, "Cancel").click()

    page.get_by_role("link", name="Edit shop/tax.py").click()
    expect(box).to_have_value("RATE = 21\n")
    box.fill("RATE = 22")
    page.reload()
    expect(box).to_have_value("RATE = 22")
    assert violations(page) == []
    save.click()
    expect(line(tax, "Added line 1")).to_contain_text("RATE = 22")
    expect(line(tax, "Added line 1")).to_be_visible()
    expect(progress).to_have_text("0 of 4 viewed")

    page.get_by_role("link", name="Edit shop/tax.py").click()
    box.fill("RATE = 23")
    task.send("Hold the work tree [[run sleep 600]]")
    task.send("Go first [[run echo RATE = 24 >shop/tax.py]]")
    save.click()
    expect(page.locator("#edit-state")).to_contain_text("as soon as the work tree is free")
    site.owner.post(f"/sessions/{task.session}/cancel")
    expect(page.locator(".edit-stale")).to_be_visible()
    expect(box).to_have_value("RATE = 23")
    number(page, "Open the new version").click()
    expect(box).to_have_value("RATE = 24\n")
    expect(page.get_by_label("What you had typed")).to_have_value("RATE = 23")


def test_a_commit_is_read_and_a_merge_keeps_its_diff(site, task, visit, violations):
    page = visit(site.owner, task.url)
    review = page.locator(".review")
    review.get_by_role("link", name="Commits").click()
    expect(review).to_contain_text("No commits yet")
    task.do("push", message="Raise the rate")
    review.get_by_role("link", name=re.compile("Raise the rate.*Pushed")).click()
    expect(line(file(page, "shop/prices.py"), "Added line 50")).to_be_visible()
    assert violations(page) == []

    review.get_by_role("link", name="Changes").click()
    task.do("merge")
    expect(page.locator("#review-merged")).to_contain_text("Merged into main as")
    expect(line(file(page, "shop/prices.py"), "Added line 50")).to_be_visible()
    expect(page.get_by_role("button", name="Revert")).to_have_count(0)
