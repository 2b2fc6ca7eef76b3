from playwright.sync_api import expect

from tests.support.console import MARKUP, button, card, group
from tests.support.feeds import FeedServer, Reply
from tests.support.webhooks import track


def test_a_webhook_is_added_to_a_new_dataset_shows_what_comes_and_is_deleted(page, visit, api):
    visit(api, "sources")
    webhooks = card(page, "Webhooks")
    expect(webhooks).to_contain_text("no webhooks yet")
    webhooks.get_by_label("Sender").select_option("RudderStack")
    webhooks.get_by_label("Name").fill("site")
    page.keyboard.press("Enter")
    secret = group(page, "The new secret").locator("code").inner_text()
    site = webhooks.get_by_role("article", name="site")
    address = group(site, "Its address").locator("code").inner_text()

    order = {"order_id": "o-1", "currency": "EUR", "products": [{"product_id": MARKUP, "price": 9, "quantity": 2}]}
    for call in (track("Order Completed", 1, order, userId="7"), {"event": "Product Viewed"}):
        assert api.http.post(address, json=call, headers={"Authorization": f"Bearer {secret}"}).is_success
    page.reload()
    understood = site.get_by_role("row").nth(1).get_by_role("cell")
    expect(understood).to_contain_text(["track", "Order Completed", "7", MARKUP, "× 2 for 18 EUR"])
    expect(site.locator(".notice.bad")).to_contain_text("A call has no `type`")
    assert secret not in page.content()

    for answer, left in (("Cancel", 1), ("Delete", 0)):
        button(site, "Delete: site").click()
        button(page.get_by_role("dialog"), answer).click()
        expect(site).to_have_count(left)
        assert len(api.get("/sources")["sources"]) == left


def test_a_feed_is_added_shows_its_items_or_its_error_is_run_and_is_deleted(page, visit, api):
    rows = ["id\ttitle\tprice\titem_group_id\n", *(f"cap-{size}\tCap\t9.00 EUR\tcap\n" for size in "SML")]
    with FeedServer().start() as shop:
        shop.replies["/feed.tsv"] = Reply("".join(rows).encode())
        visit(api, "sources")
        feeds = card(page, "Feeds")
        feeds.get_by_label("Name").fill("catalogue")
        feeds.get_by_label("Address").fill(f"http://127.0.0.1:{shop.server_port}/feed.tsv")
        page.keyboard.press("Enter")
        feed = feeds.get_by_role("article", name="catalogue")
        expect(feed.get_by_role("row").nth(1).get_by_role("cell")).to_have_text(["cap-S", "Cap", "cap", "9"])

        shop.replies["/feed.tsv"] = Reply("".join(rows[:2]).encode())
        button(feed, "Run now: catalogue").click()
        expect(feed.locator(".notice.bad")).to_be_visible()
        button(feed, "Import anyway: catalogue").click()
        button(page.get_by_role("dialog"), "Import").click()
        expect(feed).to_contain_text("1 item,")

    button(feed, "Delete: catalogue").click()
    button(page.get_by_role("dialog"), "Delete").click()
    expect(feeds).to_contain_text("no feeds yet")
    assert [item["available"] for item in api.get("/items")["items"]] == [False, False, True]
