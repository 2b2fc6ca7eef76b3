"""Reading and working the console's pages, as a person would."""

MARKUP = "<img src=x onerror=alert(1)>'\"&amp;"


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)


def go_to(page, title):
    page.get_by_role("navigation").get_by_role("link", name=title).click()


def drop(page, name, text):
    """Drop a file on the Start page, and return its review."""
    script = """([name, text]) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([text], name));
        return transfer;
    }"""
    transfer = page.evaluate_handle(script, [name, text])
    page.locator(".drop-zone").dispatch_event("drop", {"dataTransfer": transfer})
    return page.get_by_role("article", name=name)


def pick(page, box, text):
    """Type in a search box, and take the first match."""
    page.get_by_role("combobox", name=box).fill(text)
    page.keyboard.press("Enter")


def recommended(page):
    return card(page, "Recommendations").locator("ol summary .name")


def titles(reply):
    return [item["title"] or item["item_id"] for item in reply["items"]]


def chart(scope, name):
    """Return a bar chart's rows as (label, value)."""
    rows = scope.get_by_role("list", name=name, exact=True).get_by_role("listitem")
    rows.first.wait_for()
    labels, values = (rows.locator(part).all_inner_texts() for part in (".label", ".value"))
    return [(label, float(value.replace("−", "-").rstrip("%"))) for label, value in zip(labels, values, strict=True)]


def group(scope, name):
    """One field of a form, with its controls and what the server says of it."""
    return scope.get_by_role("group", name=name, exact=True)


def add_chip(scope, label, text):
    box = scope.get_by_label(label, exact=True).last
    box.fill(text)
    box.press("Enter")


def type_in_turn(page, first, *others):
    """Type where the focus is, and then in each control that Tab leads to."""
    page.keyboard.insert_text(first)
    for text in others:
        page.keyboard.press("Tab")
        page.keyboard.insert_text(text)
