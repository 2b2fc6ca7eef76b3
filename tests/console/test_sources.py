from playwright.sync_api import expect

from tests.support.console import MARKUP, button, card, group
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
