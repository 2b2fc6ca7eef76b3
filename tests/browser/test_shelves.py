"""Several shelves on one page."""

import pytest
from playwright.sync_api import expect

MARKUP = '<img src=x onerror="throw 1">$&'


def shelf(name, placement="two", more=""):
    return f'<whyrec-shelf id="{name}" placement="{placement}" {more}><h2>{name}</h2></whyrec-shelf>'


def titles(page, scope="body"):
    return page.locator(f"{scope} .whyrec-title")


def calls(page):
    """Return the placements that each call for a page named."""
    bodies = [request.post_data_json for request in page.asked if "/pages?" in request.url]
    return [[each["placement"] for each in body["shelves"]] for body in bodies]


@pytest.fixture
def shop(shop):
    """It also has 50 goods of two brands, and public placements of two items each."""
    brands = [MARKUP, "Acme"]
    goods = [{"item_id": f"g{n}", "title": f"Good {n}", "features": {"brand": brands[n % 2]}} for n in range(50)]
    shop.api.post("/items", goods)

    def save(name, **request):
        shop.api.call("PUT", f"/placements/{name}", {"request": {"k": 2, **request}, "public": True})

    shop.save = save
    save("two")
    return shop


def test_shelves_are_asked_for_together_in_document_order_and_more_than_twenty_repeat_nothing(shop, page):
    shop.save("first")
    shop.open("".join(shelf(f"s{number}") for number in range(22)))
    expect(titles(page)).to_have_count(44)
    assert len(set(titles(page).all_inner_texts())) == 44
    assert list(map(len, calls(page))) == [20, 2]

    script = """(html) => {
        document.body.innerHTML = html[0];
        document.body.insertAdjacentHTML("afterbegin", html[1]);
    }"""
    page.evaluate(script, [shelf("below"), shelf("above", "first")])
    expect(titles(page)).to_have_count(4)
    assert calls(page)[2:] == [["first", "two"]]


def test_shelf_that_is_added_or_changed_later_repeats_nothing_and_logs_no_other_again(shop, page):
    shop.save("later")
    shop.save("longer", k=3)
    shop.open(shelf("old"))
    expect(titles(page)).to_have_count(2)
    page.evaluate("html => document.body.insertAdjacentHTML('afterbegin', html)", shelf("new", "later"))
    expect(titles(page)).to_have_count(4)
    assert len(set(titles(page).all_inner_texts())) == 4
    page.locator("#new").evaluate("shelf => shelf.setAttribute('placement', 'longer')")
    expect(titles(page)).to_have_count(5)
    assert len(set(titles(page).all_inner_texts())) == 5
    assert (shop.lists_shown(1, "longer"), shop.lists_shown(1, "two")) == (1, 1)


def test_misconfigured_shelves_are_hidden_and_named_and_the_others_are_shown_and_logged_once(shop, page):
    shop.save("similar", strategy="similar")
    bad = [
        shelf("absent", "absent"),
        shelf("no-item", "similar"),
        shelf("odd-name", "it's"),
        shelf("bad-json", more="item-ids='[tea'"),
        shelf("bad-offset", more="offset=-1"),
        shelf("bad-card", "home"),
    ]
    script = "<script>document.querySelector('#bad-card').renderItem = () => { throw Error('No card.') }</script>"
    shop.open(shelf("top") + "".join(bad) + shelf("bottom") + script)
    expect(page.get_by_role("heading")).to_have_text(["top", "bottom"])
    expect(titles(page)).to_have_count(4)
    assert shop.lists_shown(2, "two") == 2
    for cause in "'absent'", "item_ids", "it's", "JSON list", "offset", "No card.":
        assert any(cause in line for line in page.logged), cause


def test_server_that_has_no_pages_is_asked_for_each_shelf(shop, page):
    page.route("**/pages?*", lambda route: route.continue_(url=route.request.url.replace("/pages?", "/absent?")))
    shop.open(shelf("one") + shelf("bad", "absent") + shelf("other"))
    expect(titles(page)).to_have_count(4)
    expect(page.get_by_role("heading")).to_have_text(["one", "other"])


def test_groups_have_their_values_as_headings_and_a_promoted_item_is_marked(shop, page):
    shop.save("brands", group_by="brand", group_size=3, promotions=[{"filter": {"brand": "Acme"}, "share": 0.5}])
    shop.open(shelf("Brands", "brands"))
    expect(titles(page, ".whyrec-group")).to_have_count(6)
    assert sorted(page.get_by_role("heading", level=3).all_inner_texts()) == [MARKUP, "Acme"]
    expect(page.locator(".whyrec-group", has_text="Acme").locator(".whyrec-promoted")).to_have_count(1)
    titles(page).last.click()
    assert shop.events(1)[0][1] == "click"


def test_because_shelves_name_their_anchors_and_a_later_one_takes_another(shop, page):
    shop.api.post("/items", [{"item_id": "tea", "title": MARKUP}])
    shop.save("because", strategy="because")
    shop.open("")
    visitor = shop.run("return whyrec.userId()")
    for anchor, other in ("tea", "g1"), ("jam", "g2"):
        for user in range(4):
            shop.api.like(f"{anchor}-{user}", anchor, other, type="purchase", basket_id=f"{anchor}-{user}")
        shop.api.like(visitor, anchor, type="purchase")
    shop.open('<whyrec-shelf placement="because"></whyrec-shelf>')
    expect(page.get_by_role("heading", level=2)).to_have_text("Because you bought Jam")
    later = shelf("More", "because", 'heading="Passt zu {title}"')
    page.evaluate("html => document.body.insertAdjacentHTML('beforeend', html)", later)
    expect(page.get_by_role("heading", level=3)).to_have_text(f"Passt zu {MARKUP}")


def test_search_finds_what_another_shelf_shows_and_that_shelf_gives_way(shop, page):
    shop.save("search", strategy="search", k=1)
    shop.open(shelf("other") + shelf("results", "search", 'query=""'))
    expect(titles(page)).to_have_count(2)
    expect(page.locator("#results")).to_be_hidden()
    taken = titles(page).first.inner_text()
    page.locator("#results").evaluate("(shelf, query) => shelf.setAttribute('query', query)", taken)
    expect(titles(page, "#results")).to_have_text([taken])
    expect(page.locator("#other").get_by_text(taken, exact=True)).to_have_count(0)
    expect(titles(page, "#other")).to_have_count(2)
