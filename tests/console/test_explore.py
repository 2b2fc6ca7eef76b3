import json
import math
import re
from itertools import pairwise
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.support.console import button, card, chart, pick, recommended, titles
from tests.support.shop import successor

SEARCH = "Find a user or an item"


def test_what_if_changes_the_list_survives_a_reload_and_saves_nothing(page, visit, shop):
    actual = titles(shop.recommend("u0"))
    gone = shop.get("/interactions", user_id="u0")["interactions"][0]
    visit(shop, "explore?user=u0")
    expect(recommended(page)).to_have_text(actual)

    button(page, f"Remove {gone['title']}").click()
    shorter = titles(shop.recommend("u0", without=[gone["item_id"]]))
    expect(recommended(page)).to_have_text(shorter)
    expect(button(page, f"Restore {gone['title']}")).to_be_focused()
    liked = shop.recommend("u0")["items"][0]
    pick(page, "Add an item", liked["title"])
    supposed = titles(shop.recommend("u0", without=[gone["item_id"]], history=[liked["item_id"]]))
    expect(recommended(page)).to_have_text(supposed)
    assert actual != shorter != supposed

    page.reload()
    expect(recommended(page)).to_have_text(supposed)
    expect(button(page, f"Remove {liked['title']}")).to_be_visible()
    expect(page.locator("summary .badge", has_text="new")).to_have_count(len({*supposed} - {*actual}))
    button(page, "Reset").click()
    expect(recommended(page)).to_have_text(actual)


def test_a_user_is_ignored_by_a_switch_and_their_own_items_can_be_let_back_in(page, visit, api):
    api.configure(schedule=None, seen_types=["*"])
    api.like("ann", "tea")
    api.post("/items", [{"item_id": "jam"}, {"item_id": "urn", "available": False}])
    visit(api, "explore?user=ann")
    expect(recommended(page)).to_have_text(["jam"])
    page.get_by_label("Which events").select_option("No event: items may come back")
    page.reload()
    expect(recommended(page)).to_have_text(["tea", "jam"])
    page.get_by_label("Ignore this user").check()
    expect(recommended(page)).to_have_text(["jam", "tea"])
    assert api.get("/users/ann")["ignored"]
    visit(api, "explore?item=urn")
    expect(page.locator(".heading .badge")).to_contain_text("Not available")


def test_keyboard_alone_finds_a_user_and_opens_a_waterfall_that_ends_at_the_score(page, visit, shop):
    visit(shop, "explore")
    page.get_by_role("combobox", name=SEARCH).wait_for()
    page.keyboard.type("/u1")
    expect(page.get_by_role("listbox").get_by_role("option").nth(1)).to_contain_text("u10")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("User u10")
    recommended(page).first.wait_for()
    for _ in range(40):
        page.keyboard.press("Tab")
        if page.locator("ol summary:focus").count():
            break
    page.keyboard.press("Enter")

    values = [value for _, value in chart(page, "Components")]
    *steps, total = [bar.bounding_box() for bar in page.locator("[open] .waterfall i").all()]
    ends = [
        (box["x"], box["x"] + box["width"])[:: -1 if value < 0 else 1]
        for box, value in zip(steps, values, strict=False)
    ]
    assert len(steps) == 9
    assert all(one[1] == pytest.approx(following[0], abs=3.5) for one, following in pairwise(ends))
    assert (ends[0][0], ends[-1][1]) == pytest.approx((total["x"], total["x"] + total["width"]), abs=2)
    assert page.url.endswith(f"why={shop.top('u10')[0]}")


def test_an_explanation_leads_with_its_signals_and_names_each_lines_own(page, visit, timed_shop):
    [item] = timed_shop.recommend(history=["i3"], k=1, explain=True)["items"]
    signals, evidence = item["explanation"]["signals"], item["explanation"]["evidence"]
    visit(timed_shop, f"explore?visitor=new&add=i3&why={item['item_id']}")
    drawn = chart(page, "Signals")
    first = page.locator("[open] .bars").first
    keys = [label.get_attribute("title").split(":")[0] for label in first.locator(".label[title]").all()]
    assert (drawn[0][0], keys) == ("What comes next", sorted(signals, key=signals.get, reverse=True))
    assert [value for _, value in drawn] == pytest.approx([*map(signals.get, keys), item["score"]], abs=6e-4)

    lines = {line["signal"]: line["contribution"] for line in evidence}
    expected = {"Novel no3\nWhat comes next": lines["sequence"], "Its trend\nWhat is popular": lines["trend"]}
    assert dict(chart(page, "Evidence")) == pytest.approx(expected | {"Score": item["score"]}, abs=6e-4)


def test_what_is_added_last_is_the_latest_event_even_after_a_reload(page, visit, timed_shop):
    visit(timed_shop, "explore?visitor=new&add=i3&add=i50")
    in_order = timed_shop.recommend(history=["i3", "i50"])
    assert in_order["items"][0]["item_id"] == successor("i50")
    expect(recommended(page)).to_have_text(titles(in_order))
    pick(page, "Add an item", "Novel no3")
    turned = timed_shop.recommend(history=["i50", "i3"])
    assert turned["items"][0]["item_id"] == successor("i3")
    expect(recommended(page)).to_have_text(titles(turned))
    page.reload()
    expect(recommended(page)).to_have_text(titles(turned))
    expect(card(page, "History").get_by_role("link")).to_have_text(["Novel no3", "Puzzle no50"])


def test_an_item_outside_the_list_is_explained_with_the_reason_for_its_absence(page, visit, shop):
    worst = shop.recommend("u0", k=80)["items"][-1]
    visit(shop, "explore?user=u0")
    pick(page, "Why not", worst["title"])
    expect(card(page, "Recommendations")).to_contain_text("its score is too low")
    assert chart(page, "Components")[-1][1] == pytest.approx(worst["score"], abs=6e-4)
    pick(page, "Why not", shop.get("/interactions", user_id="u0")["interactions"][0]["title"])
    expect(card(page, "Recommendations")).to_contain_text("it is in their history already")


def test_an_item_shows_its_like_and_starts_a_visitor(page, visit, shop):
    visit(shop, "explore")
    pick(page, SEARCH, "item 7")
    rows = [label.split("\n") for label, _ in chart(page, "Similarity")]
    assert [name for name, *_ in rows] == titles(shop.get("/similar-items", item_id="i7", k=8))
    assert all("appeal to the same tastes (0." in reason for *_, reason in rows)
    page.get_by_role("link", name="What if a visitor chose it?").click()
    expect(recommended(page)).to_have_text(titles(shop.recommend(history=["i7"])))
    button(page, "Remove Item 7").click()
    expect(card(page, "Recommendations")).to_contain_text("these are the most popular items")


def test_an_item_shows_what_is_bought_with_it_and_by_how_many(page, visit, api):
    api.configure(schedule=None)
    for user in "ann", "bob", "cat", "dan":
        api.like(user, "pot", "tea", *["jam"] * (user == "ann"), type="purchase", basket_id=user)
    visit(api, "explore?item=pot")
    expect(card(page, "Bought together").get_by_role("listitem")).to_have_text(
        ["tea4 people bought this together with pot.4", "jamToo few had both to give a count.–"]
    )
    card(page, "Bought together").get_by_role("link", name="jam").click()
    expect(card(page, "Bought together")).to_contain_text("Too few people have had it in a basket")


def test_a_reason_is_quoted_as_the_shoppers_and_the_scores_are_explained(page, visit, timed_shop, shop):
    items = timed_shop.recommend("u1", explain=True)["items"]
    visit(timed_shop, "explore?user=u1")
    expect(page.locator(".reason")).to_have_text(
        [f"The shopper reads: {item['explanation']['summary']}" for item in items]
    )
    times = float(
        re.search(r"is about ([\d.,]+) times", page.locator(".score-meaning").inner_text())[1].replace(",", "")
    )
    assert times == pytest.approx(math.exp(items[0]["score"] - items[-1]["score"]), rel=0.06)
    visit(shop, "explore?user=u1")
    expect(page.locator(".score-meaning")).to_contain_text("only orders this list")


def test_a_rating_models_score_is_called_a_rating(page, visit, api):
    api.add_shop(rated=True).train("omic")
    visit(api, "explore?user=u1")
    expected = f"expected to give: about {api.recommend('u1')['items'][0]['score']:.1f} for the first"
    expect(page.locator(".score-meaning")).to_contain_text(expected, timeout=20_000)


def test_awkward_ids_and_markup_stay_text(page, visit, api):
    markup = '<img src="x" onerror="alert(1)"><script>'
    names = ["a/b?c#d&e=%41+", "..", "商品 007", markup]
    api.configure(schedule=None)
    api.post("/items", [{"item_id": name, "features": {markup: markup}} for name in names])
    for name in names:
        api.like(name, name, type=markup)
    for name in names:
        visit(api, f"explore?user={quote(name, safe='')}")
        expect(page.get_by_role("heading", level=1)).to_have_text(f"User {name}")
        expect(card(page, "Recommendations")).to_contain_text("There is no model yet")
        card(page, "History").get_by_role("link", name=name).click()
        expect(page.get_by_role("heading", level=1)).to_have_text(name)
        expect(page.get_by_role("definition")).to_have_text(markup)
        expect(page.locator("main img, main script")).to_have_count(0)


def test_a_long_history_comes_in_pages_and_keeps_its_place(page, visit, api):
    api.configure(schedule=None)
    api.like("ann", *(f"i{number:03}" for number in range(520)))
    visit(api, "explore?user=ann")
    expect(card(page, "History")).to_contain_text("500 stored items so far")
    button(page, "Load more").click()
    expect(card(page, "History").get_by_role("listitem")).to_have_count(520)
    button(page, "Remove i519").click()
    expect(button(page, "Restore i519")).to_be_in_viewport()


def test_what_is_missing_or_away_is_said(page, visit, shop):
    page.refusals = {404, "ERR_INTERNET_DISCONNECTED"}
    visit(shop, "explore?item=nothing")
    expect(page.get_by_role("heading", level=1)).to_have_text("There is no item “nothing”")
    visit(shop, "explore?user=nobody")
    expect(page.get_by_role("main")).to_contain_text("Nothing is stored under this id.")
    expect(card(page, "Recommendations")).to_contain_text("The model knows nothing of this user")

    page.context.set_offline(True)
    visit(shop, "explore?user=u0")
    expect(page.get_by_role("alert")).to_contain_text("The server cannot be reached.")
    page.context.set_offline(False)
    button(page, "Try again").click()
    expect(recommended(page)).to_have_count(10)


def test_a_product_is_one_row_of_a_history_and_of_a_search_and_has_a_page_of_its_sizes(page, visit, api):
    api.configure(schedule=None, seen_types=[])
    sizes = [{"item_id": f"tee-{size}", "title": f"Tee {size}", "parent_id": "tee"} for size in "SML"]
    api.post("/items", [*sizes, {"item_id": "tee-L", "available_from": "2999-01-01T12:00:00Z"}])
    api.like("ann", "tee-S", type="view", timestamp="2026-01-01T00:00:00Z")
    api.like("ann", "tee-M", type="cart", timestamp="2026-01-02T00:00:00Z")
    api.like("bob", "tee-S", type="view")
    visit(api, "explore?user=ann")
    expect(card(page, "History").get_by_role("listitem")).to_have_text([re.compile("Tee M.*last of 2 events")])
    expect(recommended(page)).to_have_text(["Tee M"])

    page.get_by_role("combobox", name="Why not").fill("Tee")
    expect(page.get_by_role("option", name="Tee")).to_have_count(1)
    pick(page, "Why not", "tee-S")
    expect(page.get_by_text("A list holds one item of each product, and this one has Tee M.")).to_be_visible()

    page.refusals = {404}
    visit(api, "explore?item=tee-M")
    page.get_by_role("link", name="tee", exact=True).click()
    expect(page.get_by_text("Product tee")).to_be_visible()
    rows = card(page, "Sizes and colours").get_by_role("listitem")
    expect(rows).to_have_text([re.compile("Tee L Not listed before"), "Tee M", "Tee S"])
    expect(card(page, "In the history of").get_by_role("link")).to_have_text(["ann", "bob"])


def test_all_of_a_users_data_is_downloaded(page, visit, shop):
    visit(shop, "explore?user=u0")
    with page.expect_download() as download:
        button(page, "Download all their data").click()
    assert json.loads(download.value.path().read_text()) == shop.get("/user-data", user_id="u0")
