"""The search box in a shop's own form, and the shelf that shows its results."""

import pytest
from playwright.sync_api import expect

from tests.support.servers import wait_until

MARKUP = 'Teapot <img src=x onerror="throw 1">'
PAGE = """
<form><label for="words">Find</label>
  <whyrec-search placement="search" link="#{item_id}"><input id="words" name="words"></whyrec-search>
  <input type="hidden" name="lang" value="en"><button>Go</button>
</form>
<whyrec-shelf placement="search" query-param="words"><h2>Results</h2><p class="whyrec-empty">None.</p></whyrec-shelf>
"""


@pytest.fixture
def box(shop, page):
    shop.api.post("/items", [{"item_id": "pot", "title": MARKUP}])
    shop.api.call("PUT", "/placements/search", {"request": {"strategy": "search"}, "public": True})
    shop.open(PAGE)
    return page.get_by_role("combobox", name="Find")


def queries(page):
    return [request.post_data_json["query"] for request in page.asked if "/recommendations?" in request.url]


def stored_click(shop):
    [click] = wait_until(lambda: shop.api.get("/interactions")["interactions"], 60, "the click")
    assert click["recommendation_id"]
    return click["item_id"], click["query"]


def test_keyboard_moves_through_the_suggestions_and_the_choice_is_sent_with_its_query(shop, page, box):
    options = page.get_by_role("listbox", name="Find").get_by_role("option")

    def press(key, active):
        box.press(key)
        expect(page.get_by_role("option", selected=True)).to_have_text([active] if active else [])
        named = box.evaluate("box => document.getElementById(box.getAttribute('aria-activedescendant'))?.textContent")
        assert named == active

    box.fill("tea")
    expect(options).to_have_text(["Tea", MARKUP])
    expect(box).to_have_attribute("aria-expanded", "true")
    for key, active in ("ArrowDown", "Tea"), ("ArrowUp", MARKUP), ("ArrowDown", "Tea"), ("ArrowLeft", None):
        press(key, active)
    press("Escape", None)
    expect(box).to_have_attribute("aria-expanded", "false")
    press("Alt+ArrowDown", None)
    expect(options).to_have_count(2)
    box.press("Tab")
    expect(page.get_by_role("button")).to_be_focused()
    expect(options).to_have_count(0)
    press("ArrowUp", MARKUP)
    box.press("Enter")
    page.wait_for_url("**#pot")
    assert "words=" not in page.url
    assert stored_click(shop) == ("pot", "tea")


def test_enter_submits_the_shops_form_and_its_results_learn_from_a_click(shop, page, box):
    expect(page.get_by_text("Results")).to_be_hidden()
    box.fill("zebra " * 50)
    box.press("Enter")
    expect(page.get_by_text("None.")).to_be_visible()
    box.fill("jam")
    expect(page.get_by_role("option")).to_have_count(1)
    box.press("Enter")
    page.wait_for_url("**?words=jam&lang=en")
    page.locator("whyrec-shelf").get_by_text("Jam").click()
    expect(page.get_by_text("None.")).to_be_hidden()
    assert stored_click(shop) == ("jam", "jam")


def test_quick_typing_asks_once_and_a_late_reply_is_dropped(page, box):
    held = []
    page.route("**/recommendations?*", lambda route: held.append(route), times=1)
    box.focus()
    with page.expect_request("**/recommendations?*"):
        page.evaluate("[...'tea'].forEach((letter) => document.execCommand('insertText', false, letter))")
    box.fill("jam")
    expect(page.get_by_role("option")).to_have_text(["Jam"])
    with page.expect_request_finished():
        held[0].continue_()
    box.press("ArrowDown")
    expect(page.get_by_role("option")).to_have_text(["Jam"])
    assert queries(page) == ["tea", "jam"]


def test_input_method_keeps_its_keys_and_only_its_finished_text_is_a_query(shop, page, box):
    shop.api.post("/items", [{"item_id": "green", "title": "緑茶"}])
    page.clock.install()
    keyboard = page.context.new_cdp_session(page)
    box.focus()
    keyboard.send("Input.imeSetComposition", {"text": "りょくちゃ", "selectionStart": 5, "selectionEnd": 5})
    box.dispatch_event("keydown", {"key": "ArrowDown", "isComposing": True})
    page.clock.run_for(2000)
    keyboard.send("Input.insertText", {"text": "緑茶"})
    page.get_by_role("option", name="緑茶").click()
    assert queries(page) == ["緑茶"]
    assert stored_click(shop) == ("green", "緑茶")


def test_element_with_no_box_makes_one_and_a_choice_with_no_link_is_searched_for(shop, page, box):
    shop.open('<form style="text-align: right"><whyrec-search placement="search" label="Suche"></whyrec-search></form>')
    page.get_by_role("combobox", name="Suche").fill("ja")
    expect(page.get_by_role("listbox")).to_be_in_viewport(ratio=0.99)
    page.get_by_role("option").click()
    page.wait_for_url("**?q=Jam")
