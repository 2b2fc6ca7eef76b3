import json
import shlex

import pytest
from playwright.sync_api import expect

from tests.support.console import MARKUP, add_chip, button, card, chart, go_to, group, pick, titles, type_in_turn

pytestmark = pytest.mark.one_tab

EVERYTHING = {
    "request": {
        "strategy": "trending",
        "window": "1.5w",
        "k": 10,
        "offset": 1,
        "max_evidence": 3,
        "explain": False,
        "filter": {
            "aisle": ["tea", "a, b", " toys ", 7, True],
            "price": {"gte": 0.1, "lt": 1e15, "not": {"gt": 5, "lt": 7}},
            "$or": [{"added": {"gte": "now - 30d"}}, {"$or": [{"__proto__": {"exists": False}}]}, {"$or": "x"}],
            MARKUP: {"not": ["007"]},
        },
        "boosts": [{"filter": {}, "factor": 1 / 3, "name": MARKUP}],
        "pins": [{"item_id": "i4", "position": 3}],
        "caps": {"constructor": 2},
        "candidates": ["i4", "i8", "i12", "i16"],
        "exclude": ["i8"],
        "seen_types": [""],
        "fields": ["price", MARKUP],
        "diversity": 0.123,
        "explore": 0.005,
    },
    "public": True,
    "variants": [
        {"name": MARKUP, "share": 1 / 3},
        {"name": "b", "share": 2 / 3, "request": {"model_version": 1, "diversity": 0, "pins": []}},
    ],
}


@pytest.fixture
def saved(shop):
    """Saves a placement in the shared shop, which has none again afterwards."""
    yield lambda name, **placement: shop.call("PUT", f"/placements/{name}", placement)
    for placement in shop.get("/placements")["placements"]:
        shop.delete(f"/placements/{placement['name']}")


def previewed(page):
    return card(page, "Preview").locator("ol summary .name")


def add_condition(scope, feature, test):
    button(scope, "Add a condition").last.click()
    scope.page.keyboard.insert_text(feature)
    scope.get_by_label("Test").last.select_option(test)


def save(page):
    button(page, "Save").click()
    expect(page.locator(".save-bar .badge")).to_have_text("Saved")


def test_a_placement_is_built_without_syntax_previewed_and_served_by_the_copied_request(page, visit, shop, saved):
    visit(shop, "placements?new=1")
    page.get_by_label("Name", exact=True).last.fill("home")
    group(page, "Number of items").get_by_role("spinbutton").fill("6")
    conditions = group(page, "Only items where")
    add_condition(conditions, "price", "is at least")
    conditions.get_by_label("Limit").fill("9")
    add_condition(conditions, "price", "is less than")
    conditions.get_by_label("Limit").last.fill("70")
    add_condition(conditions, "aisle", "is not")
    add_chip(conditions, "Values", "toys")
    button(page, "Add a boost").click()
    type_in_turn(page, "", MARKUP, "aisle")
    group(page, "Boost or bury").get_by_label("Factor").fill("50")
    add_chip(group(page, "Boost or bury"), "Values", "books")
    button(page, "Add a pin").click()
    pick(page, "Find the item", "Item 41")
    expect(page.get_by_role("combobox", name="Find the item")).to_have_count(0)
    button(page, "Add a limit").click()
    page.keyboard.insert_text("aisle")
    pick(page, "Preview for a user", "u8")

    request = {
        "k": 6,
        "filter": {"price": {"gte": 9, "lt": 70}, "aisle": {"not": "toys"}},
        "boosts": [{"filter": {"aisle": "books"}, "factor": 50, "name": MARKUP}],
        "pins": [{"item_id": "i41", "position": 1}],
        "caps": {"aisle": 2},
    }
    reply = shop.recommend("u8", explain=True, **request)
    expect(previewed(page)).to_have_text(titles(reply))
    rows = card(page, "Preview").locator("ol summary")
    expect(rows.filter(has_text="pinned").locator(".name")).to_have_text(["Item 41"])
    boosted = [item for item in reply["items"] if item["explanation"]["signals"].get("rules")]
    expect(rows.filter(has=page.locator(".badge", has_text="boosted"))).to_have_count(2)
    rows.filter(has=page.get_by_text(boosted[0]["title"], exact=True)).click()
    added = pytest.approx(boosted[0]["explanation"]["signals"]["rules"], abs=6e-4)
    assert dict(chart(page, "Signals"))["Your boosts"] == added
    assert dict(chart(page, "Evidence"))[f"Your boost “{MARKUP}”\nYour boosts"] == added

    save(page)
    assert shop.get("/placements/home")["request"] == request
    body = json.loads(shlex.split(group(page, "The request").locator("code").inner_text())[-1])
    assert titles(shop.post("/recommendations", body | {"preview": True})) == titles(reply)


def test_a_placement_from_the_api_is_saved_unchanged_and_an_edit_changes_only_itself(page, visit, shop, saved):
    page.set_viewport_size({"width": 340, "height": 700})
    before = saved("odd", **EVERYTHING)
    started = shop.get("/placements/odd/report")["started_at"]
    visit(shop, "placements?name=odd")
    save(page)
    assert shop.get("/placements/odd") == before
    expect(group(page, "The script tag")).to_contain_text('<whyrec-shelf placement="odd"')
    assert page.evaluate("document.documentElement.scrollWidth") <= 340

    group(page, "Only items where").get_by_label("Limit").first.fill("2")
    save(page)
    before["request"]["filter"]["price"]["gte"] = 2
    assert shop.get("/placements/odd") == before
    assert shop.get("/placements/odd/report")["started_at"] == started


def test_warnings_and_errors_stand_beside_their_cause(page, visit, shop):
    page.refusals = {422}
    visit(shop, "placements?new=1")
    conditions = group(page, "Only items where")
    add_condition(conditions, "colour", "has no value")
    expect(conditions.get_by_role("status")).to_contain_text("colour")
    add_condition(conditions, "colour", "has a value")
    expect(conditions.get_by_role("alert")).to_contain_text("cannot be combined")
    button(conditions, "Remove this condition").last.click()
    number = group(page, "Number of items")
    number.get_by_role("spinbutton").fill("5000")
    expect(number.get_by_role("alert")).to_contain_text("1000")
    expect(previewed(page)).to_have_count(0)
    button(page, "Discard").click()
    expect(previewed(page)).to_have_count(10)


def test_a_warning_goes_to_the_filter_that_caused_it_and_explored_items_are_marked(page, visit, shop, saved):
    variant = {"name": "a", "share": 1, "request": {"filter": {"size": {"exists": False}}}}
    saved("home", request={"filter": {"colour": {"not": "red"}}, "explore": 1, "k": 2}, variants=[variant])
    visit(shop, "placements?name=home")
    expect(card(page, "The list").get_by_role("status")).to_contain_text("colour")
    expect(group(page, "Variant 1").get_by_role("status")).to_contain_text("size")
    expect(card(page, "Preview").locator(".badge")).to_have_text(["being tried"] * 2)


def test_each_variant_is_previewed_as_it_is_served_and_new_ones_are_confirmed(page, visit, shop, saved):
    saved("cart", request={"filter": {"$or": [{"aisle": "tea"}, {"aisle": "toys"}]}})
    visit(shop, "placements?name=cart&user=u0")
    button(page, "Start an experiment").click()
    second = group(page, "Variant 2")
    second.get_by_label("Change something").select_option("Kind of list")
    second.get_by_role("combobox", name="Kind of list").select_option("Similar items")
    second.get_by_label("Change something").select_option("Only items where")
    add_condition(second, "price", "is more than")
    second.get_by_label("Limit").fill("50")
    second.get_by_label("Share").fill("100")
    group(page, "Variant 1").get_by_label("Share").fill("0")
    page.get_by_label("Variant to preview").select_option(index=1)
    expect(card(page, "Preview")).to_contain_text("Choose the product on the page")
    pick(page, "Product on the page", "Item 2")
    button(page, "Remove i2").wait_for()

    go_to(page, "Keys")
    page.go_back()
    button(page, "Save").click()
    button(page.get_by_role("dialog", name="Start the results afresh?"), "Save").click()
    expect(page.locator(".save-bar .badge")).to_have_text("Saved")
    reply = shop.recommend("u0", placement="cart", item_ids=["i2"], preview=True)
    assert reply["variant"] == "whyrec"
    page.get_by_label("Variant to preview").select_option(index=1)
    expect(previewed(page)).to_have_text(titles(reply))


def test_removing_the_loser_keeps_the_winners_rules_and_a_holdout_is_judged_by_revenue(page, visit, shop, saved):
    def save_afresh():
        button(page, "Save").click()
        button(page.get_by_role("dialog"), "Save").click()
        expect(page.locator(".save-bar .badge")).to_have_text("Saved")
        return shop.get("/placements/won")

    rules = {"k": 3, "filter": {"aisle": "tea"}}
    variants = [{"name": "loser", "share": 0.5}, {"name": "winner", "share": 0.5, "request": rules}]
    saved("won", request={"explain": True}, variants=variants)
    visit(shop, "placements?name=won&user=u0")
    button(group(page, "Variant 1"), "Remove this variant").click()
    expect(page.get_by_role("spinbutton", name="Number of items")).to_have_value("3")
    stored = save_afresh()
    assert (stored["request"], stored["variants"]) == (rules | {"explain": True}, [])

    button(page, "Add a holdout").click()
    expect(card(page, "Preview")).to_contain_text("shown nothing")
    stored = save_afresh()
    assert stored["variants"] == [
        {"name": "holdout", "share": 0.1, "request": {"k": 0}},
        {"name": "whyrec", "share": 0.9},
    ]
    assert stored["metric"] == "revenue"
    page.get_by_role("combobox", name="Judge by").select_option("Users who buy anything")
    save(page)
    assert shop.get("/placements/won") == stored | {"metric": "conversion"}


def test_a_change_made_elsewhere_is_not_overwritten_unasked_and_a_placement_is_deleted(page, visit, shop, saved):
    saved("home")
    visit(shop, "placements")
    page.get_by_role("link", name="home", exact=True).click()
    page.get_by_label("Send the reason").check()
    theirs = saved("home", request={"k": 3})
    button(page, "Save").click()
    button(page.get_by_role("dialog", name="Replace “home”?"), "Cancel").click()
    button(page, "Discard").click()
    expect(previewed(page)).to_have_count(3)
    assert shop.get("/placements/home") == theirs
    go_to(page, "Placements")
    button(page, "Delete home").click()
    button(page.get_by_role("dialog"), "Delete").click()
    expect(card(page, "Saved placements")).to_contain_text("None yet")
