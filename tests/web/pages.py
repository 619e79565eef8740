"""Ways to find things on the page."""

from playwright.sync_api import expect

PHONE = {"width": 360, "height": 700}
MARKUP = '<img src=x onerror="document.title=1">&amp; #?/%'


def part(page, name):
    return page.locator(f"[data-part={name}]")


def counter(page, name):
    return page.locator(f"dt:text-is('{name}') + dd")


def visit(page, site):
    """The live session named plant."""
    page.goto(f"{site.url}#session=plant")
    expect(part(page, "state")).not_to_be_empty()


def press(page, label, note="", token=None):
    page.get_by_label("Controls").get_by_role("button", name=label).click()
    part(page, "note").fill(note)
    if token:
        part(page, "token").fill(token)
    page.get_by_role("dialog").get_by_role("button", name=label).click()


def actions(session):
    return [(event.name, event.note) for event in session.events() if event.kind == "action"]
