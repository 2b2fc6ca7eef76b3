"""The demo's shop."""

import httpx
from playwright.sync_api import expect

from store.sql.datasets import ensure_dataset
from store.sql.keys import list_keys, revoke_key
from tests.support.pages import anonymous_id
from whyrec.commands.options import database
from whyrec.demo.storefront import public_key


def shelf(page, name, part):
    return page.locator("whyrec-shelf").filter(has=page.get_by_role("heading", name=name)).locator(part)


def click(page, role, name):
    page.get_by_role(role, name=name, exact=True).click()


def test_storefront_changes_its_shelves_and_their_reasons_at_a_click(demo, page):
    page.goto(f"{demo.url}/shop")
    for name, count in ("For you", 4), ("Trending", 4), ("New in", 4), ("Your departments", 8):
        expect(shelf(page, name, ".reason")).to_have_count(count)
    assert len(page.asked) == 1
    click(page, "button", "coffee")
    page.locator("#catalogue").get_by_role("link", name="House burr grinder").click()
    expect(shelf(page, "Bought together", ".title").first).to_have_text("House espresso beans")
    expect(shelf(page, "Similar", ".title").filter(has_text="burr grinder")).not_to_have_count(0)
    page.get_by_role("link", name="A demo shop").click()
    expect(shelf(page, "Because you viewed House burr grinder", ".title")).to_have_count(4)
    expect(shelf(page, "Recently seen", ".title")).to_have_text(["House burr grinder"])
    shown = page.locator("whyrec-shelf .title").all_inner_texts()
    assert len(shown) == len(set(shown))
    click(page, "button", "Start as a new visitor")
    expect(shelf(page, "For you", ".title")).to_have_count(4)
    expect(page.get_by_role("heading", name="Recently seen")).to_be_hidden()
    assert page.logged == []


def test_visitor_searches_chooses_a_size_and_checks_out(demo, page):
    page.goto(f"{demo.url}/shop/")
    page.get_by_role("combobox").fill("tempo trail sho")
    page.keyboard.press("Enter")
    shelf(page, "Results for", "a").filter(has_text="Tempo trail shoes").first.click()
    click(page, "button", "Add to cart")
    expect(page.get_by_text("Choose a size first.")).to_be_visible()
    expect(page.get_by_role("button", name="44")).to_be_disabled()
    click(page, "button", "42")
    click(page, "button", "Add to cart")
    expect(shelf(page, "Goes with your cart", ".title")).to_have_count(4)
    shelf(page, "Goes with your cart", "a").filter(has_text="Tempo running socks").click()
    click(page, "button", "Add to cart")
    click(page, "link", "Check out")
    total = page.locator(".total .price").inner_text()
    click(page, "button", "Place the order")
    expect(page.get_by_role("heading", name="Thank you")).to_be_visible()
    expect(page.locator("#cart")).to_have_text("Cart")
    assert page.get_by_role("link", name="Results").get_attribute("href").endswith("/results?placement=demo-cart")

    visitor = page.locator("#visitor").inner_text()
    bought = demo.api.get("/interactions", user_id=visitor, type="purchase")["interactions"]
    assert sorted(line["item_id"] for line in bought) == ["running-socks-classic", "trail-shoes-classic-42"]
    assert len({line["basket_id"] for line in bought}) == 1
    assert f"€{sum(line['revenue'] for line in bought):g}" == total
    page.evaluate("key => sessionStorage.setItem('whyrec.key', key)", demo.admin_key)
    page.goto(page.get_by_role("link", name="See them in Explore").evaluate("link => link.href"))
    expect(page.get_by_role("heading", level=1)).to_have_text(f"User {visitor}")


def test_users_own_placements_are_shown_where_they_fit_and_an_unknown_product_is_not_found(demo, page):
    page.goto(f"{demo.url}/shop/#/product?id=absent")
    expect(page.get_by_role("heading", level=1)).to_have_text("Not found")
    own = {"mine": {}, "dearer": {"filter": {"price": {"gt": {"item": 1}}}}, "finder": {"strategy": "search"}}
    for name, request in own.items():
        demo.api.call("PUT", f"/placements/{name}", {"request": {"k": 1, **request}, "public": True})
    for name, place in ("mine", ""), ("dearer", "product?id=tent-basic"), ("finder", "search?q=tent"):
        page.goto(f"{demo.url}/shop/#/{place}")
        expect(shelf(page, f"Your placement “{name}”", ".title")).to_have_count(1)
        assert not page.locator(", ".join(f"[placement={other}]" for other in own.keys() - {name})).count()
    expect(page.get_by_role("heading", name="Results for")).to_have_count(0)
    for name in own:
        demo.api.delete(f"/placements/{name}")
    assert not any("absent" in (request.post_data or "") for request in page.asked)


def test_open_tab_waits_for_a_server_that_is_away(demo, page):
    page.goto(f"{demo.url}/shop/")
    expect(shelf(page, "For you", ".title")).to_have_count(4)
    page.context.set_offline(True)
    click(page, "link", "Cart")
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.context.set_offline(False)
    expect(page.get_by_role("heading", level=1)).to_have_text("Your cart")


def test_order_is_refused_for_a_known_user_or_a_sold_out_size_and_a_retry_counts_once(demo):
    def order(user_id, item_id):
        body = {"user_id": user_id, "order_id": "one", "quantities": {item_id: 2}}
        return httpx.post(f"{demo.url}/shop/orders", json=body, trust_env=False).status_code

    visitor = anonymous_id()
    assert order("shopper-1", "tent-basic") == 422
    assert [order(visitor, item_id) for item_id in ("trail-shoes-classic-44", "absent")] == [409, 404]
    assert [order(visitor, "tent-basic") for _ in range(2)] == [200, 200]
    assert [line["weight"] for line in demo.api.get("/interactions", user_id=visitor)["interactions"]] == [2]


def test_next_run_has_the_same_public_key_unless_it_was_revoked(tmp_path, monkeypatch):
    monkeypatch.setenv("WHYREC_DATA_DIR", str(tmp_path))
    with database() as db:
        with db.write() as connection:
            dataset = ensure_dataset(connection, "default")
        first = public_key(db, dataset, tmp_path)
        assert public_key(db, dataset, tmp_path) == first
        [key] = list_keys(db, dataset)
        revoke_key(db, dataset, key.id)
        assert public_key(db, dataset, tmp_path) != first
