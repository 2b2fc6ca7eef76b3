import re
import time

import pytest
from playwright.sync_api import expect

from store.domain.dataset_settings import DAY
from tests.support.console import MARKUP, button, card
from tests.support.servers import wait_until

pytestmark = pytest.mark.one_tab

VARIANTS = [{"name": "control", "share": 0.5}, {"name": MARKUP, "share": 0.5}]


def cells(page):
    return page.get_by_role("table", name="Totals").get_by_role("cell")


def rows(page):
    return page.get_by_role("table", name="Totals").get_by_role("row").all()[1:]


def test_a_credited_click_appears_and_a_preview_does_not(page, visit, api):
    api.configure(schedule=None)
    api.like("ann", "tea")
    api.call("PUT", "/placements/home", {})
    visit(api, "placements?name=home&user=bob")
    expect(card(page, "Preview").locator("ol summary .name")).to_have_text(["tea"])
    page.get_by_role("link", name="See its results").click()
    expect(card(page, "Day by day")).to_contain_text("No list was shown")

    shown = api.recommend("bob", placement="home")
    api.like("bob", "tea", type="click", recommendation_id=shown["recommendation_id"])
    api.like("bob", "tea", type="purchase", revenue=2.5, currency="EUR", basket_id="first")
    api.like("bob", "tea", type="purchase", revenue=400, currency="JPY", timestamp=time.time() + 60)
    button(page, "Refresh").click()
    expect(cells(page)).to_have_text(
        ["Everyone", "1", "1", "100.0%", "1", "2", "2.50 EUR400 JPY", "100.0%", "2.50 EUR"]
    )
    expect(page.get_by_role("img", name="Revenue in JPY")).to_have_accessible_name(re.compile(r"Everyone: 400$"))
    expect(page.get_by_role("img", name="Events: click")).to_have_accessible_name(re.compile(r"Everyone: 1$"))
    page.get_by_label("To", exact=True).fill("2020-01-01")
    expect(card(page, "Day by day")).to_contain_text("No list was shown")


def test_a_winner_is_named_with_its_interval_and_can_be_found_after_it_is_adopted(page, visit, api):
    page.set_viewport_size({"width": 340, "height": 700})
    api.configure(schedule=None)
    api.like("ann", "tea")
    api.call("PUT", "/placements/home", {"variants": VARIANTS})
    began = time.time()
    users = [f"u{number}" for number in range(600)]
    lists = api.post("/recommendations/batch", {"user_ids": users, "placement": "home", "log": True})["results"]
    clicks = [
        {"user_id": shown["user_id"], "item_id": "tea", "type": MARKUP, "recommendation_id": shown["recommendation_id"]}
        for number, shown in enumerate(lists)
        if number % 10 < (2 if shown["variant"] == "control" else 7)
    ]
    api.post("/interactions", clicks)
    source, target = {shown["variant"]: shown["user_id"] for shown in lists}.values()
    api.post("/merges", {"source": source, "target": target})
    span = time.time() - began
    visit(api, "results")
    expect(page.locator(".verdict")).to_contain_text("the comparison begins in 7 days")
    api.configure(attribution_days=span / DAY)
    wait_until(lambda: time.time() > began + 2 * span)
    report = api.get("/placements/home/report")
    assert report["verdict"] == MARKUP

    button(page, "Refresh").click()
    expect(page.locator(".verdict")).to_contain_text("Adopt it.")
    button(page, f"Adopt “{MARKUP}”").click()
    button(page.get_by_role("dialog"), "Adopt").click()
    page.get_by_role("alert").get_by_role("link", name="See the earlier results").click()
    expect(page.locator(".verdict")).to_have_text(report["summary"].removesuffix(" Adopt it."))
    expect(cells(page).filter(has_text="Winner")).to_contain_text(MARKUP)
    shown = [[cell.inner_text() for cell in row.get_by_role("cell").all()[4:7]] for row in rows(page)]
    assert shown == [
        [str(each["users"]), f"{each['response_rate']:.1%}", str(each["mixed_users"])] for each in report["variants"]
    ]
    assert sorted(mixed for *_, mixed in shown) == ["0", "1"]
    lift = report["variants"][1]["lift"]
    interval = page.get_by_role("list", name="Lift")
    expect(interval).to_contain_text(f"{lift['estimate']:+.0%}{lift['low']:+.0%} to {lift['high']:+.0%}")
    track = interval.locator(".track").bounding_box()
    bar = interval.locator("i").bounding_box()
    assert (bar["x"] - track["x"]) / track["width"] == pytest.approx(lift["low"] / lift["high"], abs=0.02)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340

    api.call("PUT", "/placements/other", {})
    page.reload()
    with page.expect_request("**/placements/other/report*") as asked:
        page.get_by_role("combobox", name="Placement").select_option("other")
    assert "to=" not in asked.value.url
    expect(page.get_by_label("To", exact=True)).to_have_value("")


def test_commonest_queries_and_those_that_found_nothing_are_shown_as_text(page, visit, api):
    page.set_viewport_size({"width": 340, "height": 700})
    api.configure(schedule=None)
    api.post("/items", [{"item_id": "tea", "title": "Green tea"}])
    api.call("PUT", "/placements/box", {})
    for user_id, query in ("ann", "gre"), ("ann", "Green tea"), ("cy", MARKUP), ("di", "z" * 200), ("bob", "green tea"):
        shown = api.recommend(user_id, placement="box", query=query)
    api.like("bob", "tea", type="click", recommendation_id=shown["recommendation_id"])
    visit(api, "results")
    unmet = [MARKUP.lower(), "1", "1", "z" * 200, "1", "1"]
    expect(card(page, "Found nothing").get_by_role("cell")).to_have_text(unmet)
    expect(card(page, "Found nothing")).to_contain_text("2 of 4")
    commonest = card(page, "Commonest queries").get_by_role("row")
    expect(commonest).to_have_count(4)
    expect(commonest.first.get_by_role("columnheader")).to_have_text(["Query", "Users", "Searches", "Responded"])
    expect(commonest.nth(1).get_by_role("cell")).to_have_text(["green tea", "2", "2", "50.0%"])
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
