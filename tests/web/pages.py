"""Ways to find things on the page."""

MARKUP = '<img src=x onerror="document.title=1">&amp; #?/%'


def part(page, name):
    return page.locator(f"[data-part={name}]")


def counter(page, name):
    return page.locator(f"dt:text-is('{name}') + dd")
