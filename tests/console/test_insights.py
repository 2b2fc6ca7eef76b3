import re

import pytest
from playwright.sync_api import expect

from tests.support.console import MARKUP, card, chart
from tests.support.findings import add_planted_shop

FOUND = {
    "rising": "What is rising",
    "seldom_bought": "Often viewed, seldom bought",
    "bundles": "Pairs that would make a bundle",
    "out_of_stock": "Out of stock but wanted",
}


def test_each_finding_leads_its_chart_with_no_model_and_the_period_is_bookmarked(page, visit, api):
    add_planted_shop(api).post("/items", [{"item_id": "vase", "title": MARKUP}])
    found = api.get("/findings")
    page.set_viewport_size({"width": 340, "height": 700})
    visit(api, "insights")
    for name, title in FOUND.items():
        expect(card(page, title).locator(".finding")).to_have_text(found[name]["summary"])
    expect(card(page, FOUND["bundles"]).get_by_role("link")).to_have_text(["Pot", "Lid"])
    expect(card(page, FOUND["out_of_stock"]).locator(".value")).to_have_text(["14", "7"])
    expect(card(page, FOUND["seldom_bought"]).get_by_role("link")).to_have_text(MARKUP)
    expect(card(page, "Never shown")).to_contain_text("Not known. There are no placements")
    assert page.evaluate("document.documentElement.scrollWidth") <= 340

    page.get_by_label("Period").select_option("90 days")
    expect(card(page, FOUND["rising"])).to_contain_text("needs 180 days of events")
    page.reload()
    expect(card(page, FOUND["rising"])).to_contain_text("needs 180 days of events")


def test_the_models_own_figures_each_have_a_sentence(page, visit, shop):
    model, groups = shop.get("/models/1"), shop.get("/models/1/affinities")
    visit(shop, "insights")
    parts = model["components"]
    shares = sorted((100 * share for share in parts.values()), reverse=True)
    assert [value for _, value in chart(page, "Importance")] == pytest.approx(shares, abs=0.06)
    ordering = sum(parts.values()) - parts["global"] - parts["user_group"] - parts["user"]
    personal = (parts["personal_match"] + parts["user_item_group"]) / ordering
    expect(card(page, "What scores are made of")).to_contain_text(f"{personal:.0%} is particular to the user")

    cells = page.get_by_role("table", name="Affinities").locator("tbody td")
    cells.first.wait_for()
    values = [value for row in groups["affinities"] for value in row]
    assert [float(text.replace("−", "-")) for text in cells.all_inner_texts()] == pytest.approx(values, abs=0.006)
    row, column = divmod(values.index(max(values)), len(groups["item_groups"]))
    strongest = [groups["user_groups"][row]["label"], groups["item_groups"][column]["label"]]
    expect(card(page, "Which groups like which").locator("q")).to_have_text(strongest)
    bins = shop.get("/models/1/biases")["items"]["counts"]
    expect(page.get_by_role("img", name="Items' appeal").locator("i")).to_have_count(sum(map(bool, bins)))


@pytest.mark.parametrize(
    ("users", "ndcg", "features", "expected"),
    [
        (59, 0.43, 0, r"1\.8 times as well as showing what is popular.*history.*add nothing more"),
        (59, 0.25, 0.02, r"about as well as.*features help \(\+0\.0200\), and friends and links add nothing"),
        (12, 0.43, -0.001, r"too few were tested.*features make little difference"),
    ],
)
def test_the_words_about_features_agree_with_the_bars(page, visit, shop, users, ndcg, features, expected):
    cold = {"users": users, "ndcg": ndcg, "popularity": {"ndcg": 0.24}}
    metrics = {"k": 20, "gains": {"features": features, "graph": 0}, "cold_users": cold, "cold_items": {}}
    visit(shop, "keys")
    draw = """async (metrics) => {
        const { gains } = await import("./console/insights/gains.js");
        return gains({ metrics }).flat(2).map((part) => part.textContent).join(" ");
    }"""
    assert re.search(expected, page.evaluate(draw, metrics))
