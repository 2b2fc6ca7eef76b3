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
        "fatigue": 1,
        "query": "item",
        "facets": ["aisle", MARKUP],
        "group_by": "aisle",
        "group_size": 4,
        "promotions": [{"filter": {"price": {"lte": {"item": 1 / 3}, "gt": 2}}, "share": 0.07}],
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


def save(page, *, despite_warnings=False):
    button(page, "Save").click()
    if despite_warnings:
        button(page.get_by_role("dialog"), "Save anyway").click()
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
        "explain": True,
        "fields": ["price"],
    }
    reply = shop.recommend("u8", **request)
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
    saved("odd", **EVERYTHING)
    before = shop.get("/placements/odd")
    started = shop.get("/placements/odd/report")["started_at"]
    visit(shop, "placements?name=odd")
    save(page, despite_warnings=True)
    assert shop.get("/placements/odd") == before
    expect(group(page, "The script tag")).to_contain_text('<whyrec-shelf placement="odd"')
    assert page.evaluate("document.documentElement.scrollWidth") <= 340

    group(page, "Only items where").get_by_label("Limit").first.fill("2")
    save(page, despite_warnings=True)
    before["request"]["filter"]["price"]["gte"] = 2
    assert shop.get("/placements/odd") == before
    assert shop.get("/placements/odd/report")["started_at"] == started


def test_the_preview_says_whether_the_shopper_gets_the_reason(page, visit, shop, saved):
    saved("plain", request={"k": 1})
    visit(shop, "placements?name=plain&user=u0")
    reason = card(page, "Preview").locator(".reason")
    expect(reason).to_contain_text("not sent to the shopper")
    page.get_by_label("Send the reason").check()
    expect(reason).to_contain_text("The shopper reads")
    button(page, "Discard").click()


def test_the_tags_of_a_products_page_report_the_view_and_name_the_product_on_every_shelf(page, visit, shop, saved):
    saved("mine", public=True)
    saved("alike", public=True, request={"strategy": "similar"})
    visit(shop, "placements?name=alike")
    tags = group(page, "The tags of a page")
    expect(tags).to_contain_text('data-view="ITEM_ID"')
    expect(tags).to_contain_text('placement="mine" item-id="ITEM_ID"')
    visit(shop, "placements?name=mine")
    expect(group(page, "The script tag")).to_contain_text('placement="mine"')
    expect(card(page, "Use it")).not_to_contain_text("ITEM_ID")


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
    assert reply["variant"] == "variant-2"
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


def add_option(page, label):
    page.get_by_label("More options").select_option(label)


def test_a_search_is_previewed_with_its_facets_and_its_snippets_have_the_box_and_a_page(page, visit, shop, saved):
    saved("home", public=True)
    visit(shop, "placements?new=1&user=u0")
    page.get_by_label("Name", exact=True).last.fill("search")
    fatigue = page.get_by_role("slider", name="Sink what was passed over")
    expect(fatigue).to_have_value("1")
    page.get_by_role("combobox", name="Kind of list").select_option("Search")
    expect(fatigue).to_have_value("0")
    expect(card(page, "Preview")).to_contain_text("Type some words")
    add_option(page, "Features to count")
    add_chip(group(page, "Features to count"), "Features to count", "aisle")
    page.get_by_label("A page may ask").check()
    page.get_by_label("Words to search for", exact=True).fill("item 4")

    request = {"strategy": "search", "facets": ["aisle"], "explain": True, "fields": ["price"]}
    reply = shop.recommend("u0", query="item 4", **request)
    expect(previewed(page)).to_have_text(titles(reply))
    counts = [f"{value}({count})" for value, count in reply["facets"]["aisle"].items()]
    expect(group(page, "Counts of aisle").locator(".chip")).to_have_text(counts)
    previewed(page).first.click()
    assert "Matches the search" in dict(chart(page, "Signals"))
    assert "The words searched for\nMatches the search" in dict(chart(page, "Evidence"))

    save(page)
    assert shop.get("/placements/search")["request"] == request
    expect(group(page, "The search box")).to_contain_text('<whyrec-search placement="search"')
    expect(group(page, "The tags of a page")).to_contain_text('placement="search" query-param="q"')
    body = json.loads(shlex.split(group(page, "The request for a page").locator("code").inner_text())[-1])
    results, home = shop.post("/pages", body | {"preview": True})["shelves"]
    assert (titles(results), len(home["items"])) == (titles(reply), 10)


def test_an_anchor_groups_promotions_and_a_relative_bound_are_built_and_previewed(page, visit, shop, saved):
    saved("more", request={"strategy": "because", "k": 2})
    visit(shop, "placements?name=more&user=u0")
    add_option(page, "Group by a feature")
    page.keyboard.insert_text("aisle")
    page.get_by_role("spinbutton", name="Items in each group").fill("2")
    conditions = group(page, "Only items where")
    add_condition(conditions, "price", "is more than the page's item")
    conditions.get_by_label("Multiple").fill("0.1")
    button(page, "Add a promotion").click()
    page.get_by_label("Share of places").fill("57")
    promotions = group(page, "Promotions")
    promotions.get_by_label("Feature").fill("price")
    promotions.get_by_label("Test").select_option("has a value")
    page.get_by_role("slider", name="Sink what was passed over").fill("0")
    save(page)

    assert shop.get("/placements/more")["request"] == {
        "strategy": "because",
        "k": 2,
        "group_by": "aisle",
        "group_size": 2,
        "filter": {"price": {"gt": {"item": 0.1}}},
        "promotions": [{"filter": {"price": {"exists": True}}, "share": 0.57}],
        "fatigue": 0,
    }
    reply = shop.recommend("u0", placement="more", preview=True)
    headings = [reply["anchor"]["heading"], *(f"aisle: {each['value']}" for each in reply["groups"])]
    expect(card(page, "Preview").get_by_role("heading", level=3)).to_have_text(headings)
    expect(previewed(page)).to_have_text(titles(reply))
    promoted = card(page, "Preview").locator("ol summary").filter(has=page.locator(".badge", has_text="promoted"))
    expect(promoted.locator(".name")).to_have_text([item["title"] for item in reply["items"] if "promoted" in item])
    assert promoted.count() > 0

    # An older placement, whose default is 0, would lose a 1 that was left out as the default.
    page.get_by_role("slider", name="Sink what was passed over").fill("1")
    save(page)
    assert shop.get("/placements/more")["request"]["fatigue"] == 1


def test_a_mistake_is_named_under_its_field_and_nothing_is_saved_unasked(page, visit, shop, saved):
    before = saved("live", request={"strategy": "similar", "filter": {"price": {"lte": 50}}})
    visit(shop, "placements?name=live")
    conditions = group(page, "Only items where")
    for text in "19,99", "€20":
        conditions.get_by_label("Limit").fill(text)
        expect(conditions.get_by_role("alert")).to_contain_text(f"“{text}” is not a number")
        button(page, "Save").click()
    conditions.get_by_label("Limit").fill("40")
    page.keyboard.press("Enter")
    button(page, "Add a boost").click()
    type_in_turn(page, "", "", "aisle")
    boosts = group(page, "Boost or bury")
    boosts.get_by_label("Factor").fill("0")
    expect(boosts.get_by_role("alert")).to_have_text("It must be above 0.")
    button(boosts, "Remove this boost").click()

    for feature, limit, cause in ("prise", "40", "No item has the feature 'prise'."), ("price", "-1", "No item meets"):
        conditions.get_by_label("Feature").fill(feature)
        conditions.get_by_label("Limit").fill(limit)
        expect(conditions.get_by_role("status")).to_contain_text(cause)
        button(page, "Save").click()
        expect(page.get_by_role("dialog")).to_contain_text(f"Only items where: {cause}")
        button(page.get_by_role("dialog"), "Cancel").click()
    assert shop.get("/placements/live") == before
    button(page, "Discard").click()


def test_a_page_that_finishes_late_leaves_the_address_of_the_next_one_alone(page, visit, shop, saved):
    saved("slow")
    saved("next")
    visit(shop, "placements?name=slow")
    expect(previewed(page)).to_have_count(10)
    page.evaluate("""async () => {
        const { link, remember } = await import("./console/core/address.js");
        location.hash = link("placements", { name: "next" });
        remember({ name: "slow" });
    }""")
    expect(page.get_by_role("heading", level=1)).to_have_text("Placement next")


def test_an_experiment_has_todays_list_as_its_control_and_warns_of_alike_variants(page, visit, shop, saved):
    saved("hot", request={"strategy": "trending"})
    visit(shop, "placements?name=hot")
    button(page, "Start an experiment").click()
    warning = group(page, "Variants").get_by_role("status").filter(has_text="the same list as “control”")
    second = group(page, "Variant 2")
    second.get_by_label("Change something").select_option("Kind of list")
    button(page, "Save").click()
    button(page.get_by_role("dialog", name="Save it as it is?"), "Cancel").click()
    expect(warning).to_be_visible()
    second.get_by_role("combobox", name="Kind of list").select_option("For you")
    expect(warning).to_have_count(0)
    button(page, "Save").click()
    button(page.get_by_role("dialog", name="Start the results afresh?"), "Save").click()
    expect(page.locator(".save-bar .badge")).to_have_text("Saved")
    assert [each.get("request") for each in shop.get("/placements/hot")["variants"]] == [None, {"strategy": "for-you"}]


def test_a_change_that_comes_while_a_dialog_is_open_is_not_undone(page, visit, shop, saved):
    page.refusals = {412}
    saved("home")
    visit(shop, "placements?name=home")
    page.get_by_label("Send the reason").check()
    saved("home", request={"k": 3})
    button(page, "Save").click()
    expect(page.get_by_role("dialog", name="Replace “home”?")).to_be_visible()
    theirs = saved("home", request={"k": 4})
    button(page.get_by_role("dialog"), "Replace").click()
    expect(page.get_by_role("alert")).to_contain_text("somebody else has just changed this")
    assert shop.get("/placements/home") == theirs
    button(page, "Discard").click()


def test_a_placement_that_was_deleted_elsewhere_is_made_again_only_on_request(page, visit, shop, saved):
    saved("gone")
    visit(shop, "placements?name=gone")
    page.get_by_label("Send the reason").check()
    shop.delete("/placements/gone")
    button(page, "Save").click()
    expect(page.get_by_role("alert")).to_contain_text("“gone” was deleted")
    assert shop.get("/placements")["placements"] == []
    button(page, "Make it again").click()
    expect(page.locator(".save-bar .badge")).to_have_text("Saved")
    assert shop.get("/placements/gone")["request"] == {"explain": True}


def test_a_phone_shows_every_action_and_an_arrow_key_changes_no_dataset(page, visit, shop, saved):
    saved("a-long-name-" * 5, public=True, variants=[{"name": "a", "share": 1}])
    page.set_viewport_size({"width": 340, "height": 700})
    visit(shop, "placements")
    box = page.get_by_role("button", name="Delete").bounding_box()
    assert box["x"] + box["width"] <= 340
    assert page.locator(".scroller").evaluate("scroller => scroller.scrollWidth <= scroller.clientWidth")
    datasets = page.get_by_label("Dataset", exact=True)
    datasets.press("ArrowDown")
    page.keyboard.press("Escape")
    expect(datasets).to_have_value(shop.name)
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_a_draft_does_not_outlast_a_sign_out(page, visit, shop, saved, server):
    saved("draft")
    visit(shop, "placements?name=draft")
    page.get_by_label("Send the reason").check()
    page.refusals = {401}
    button(page, "Sign out").click()
    page.locator(".sign-in input").first.fill(server.admin_key)
    page.keyboard.press("Enter")
    expect(page.get_by_label("Send the reason")).not_to_be_checked()
