"""What a person does on a task's page."""

import json

from playwright.sync_api import expect


def composer(page):
    return page.get_by_role("textbox", name="Message", exact=True)


def say(page, text):
    composer(page).fill(text)
    composer(page).press("Enter")
    expect(composer(page)).to_have_value("")


def choose(page, menu, item):
    page.locator(f"#{menu} > summary").click()
    page.locator(f"#{menu}").get_by_role("button", name=item).click()


def confirm(page, verb):
    page.get_by_role("dialog").get_by_role("button", name=verb, exact=True).click()


def turns_ended(page, count):
    expect(page.locator(".entry-end")).to_have_count(count)
    expect(page.locator("#working")).to_have_count(0)


def tool(name, **arguments):
    """A directive that has the scripted model call one of the agent's own tools."""
    return f"[[tool {name} {json.dumps(arguments)} ]]"


def push(page, scope=None):
    (scope or page).get_by_role("button", name="Push", exact=True).click()
    confirm(page, "Push")
