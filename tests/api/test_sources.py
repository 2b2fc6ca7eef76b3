"""Sources: who may send, what is counted and shown, and Segment's and RudderStack's calls."""

import json

import pytest

from ingest.webhooks import receiving
from store.domain import limits
from store.writing.deletes import delete_user
from tests.support.privacy import tables_that_name
from tests.support.webhooks import (
    SECRET,
    Sender,
    as_sent,
    call,
    items,
    lines,
    shopify_line,
    shopify_order,
    stored,
    track,
    woo_line,
    woo_order,
)

MUG = {"product_id": "mug", "sku": "MUG-1", "name": "Mug", "price": 9}
VIEW = track("Product Viewed", 1, MUG)
FIRST_DELIVERIES = {
    "segment": ("", VIEW),
    "rudderstack": ("", VIEW),
    "shopify": ("orders/create", shopify_order(1, "one@example.com", [shopify_line("Mug", "MUG", 1, 9)])),
    "woocommerce": ("order.created", woo_order(1, 7, "one@example.com", [woo_line("Mug", "MUG", 1, 9)])),
}


def counts(sender):
    status = sender.status()
    return status["deliveries"], status["unused"], status["failed"]


@pytest.mark.one_database
@pytest.mark.parametrize("kind", FIRST_DELIVERIES)
def test_only_a_delivery_that_the_secret_proves_is_stored_or_counted(api, kind):
    sender = Sender(api, kind)
    topic, body = FIRST_DELIVERIES[kind]
    content = as_sent(body)
    wrong = [{}, sender.headers(content, topic, "another-secret"), dict.fromkeys(sender.headers(content), b"\xe9")]
    if kind != "rudderstack":
        wrong.append(sender.headers(content + b" ", topic))
    assert {sender.post(content, headers).status_code for headers in wrong} == {401}
    assert (counts(sender), lines(api)) == ((0, 0, 0), [])
    assert sender.send(topic, body) == {"accepted": 1, "error": None}
    assert (counts(sender), len(lines(api))) == ((1, 0, 0), 1)


@pytest.mark.one_database
def test_source_is_set_listed_and_deleted_and_its_secret_is_never_shown(api, other_app, capfd):
    with other_app(admin_key="the-admin-key", log_level="debug") as http:
        admin = {"Authorization": "Bearer the-admin-key"}
        path = f"{api.root}/sources/shop"
        bodies = [{"kind": kind, "secret": SECRET} for kind in ("magento", "rudderstack")]
        bodies += [{"kind": "segment", "secret": text} for text in (SECRET * 30, SECRET + "\0", SECRET[:15])]
        replies = [http.put(path, json=body, headers=admin) for body in bodies]
        replies.append(http.post(f"{path}/events", json=VIEW, headers={"Authorization": f"Bearer {SECRET}"}))
        replies.append(http.post(f"{path}/events", json=VIEW, headers=admin))
        replies += [http.get(each, headers=admin) for each in (path, f"{api.root}/sources")]
        replies += [http.delete(path, headers=admin), http.get(path, headers=admin)]
        replies.append(http.post(f"{path}/events", json=VIEW, headers={"Authorization": f"Bearer {SECRET}"}))
    assert [reply.status_code for reply in replies] == [422, 200, 422, 422, 422, 200, 401, 200, 200, 204, 404, 401]
    assert replies[8].json() == {"sources": [replies[7].json()]}
    assert SECRET[:15] not in str([capfd.readouterr(), *(reply.text for reply in replies)])
    assert len(lines(api)) == 1


def test_new_secret_replaces_the_old_and_the_counts_stay(api):
    sender = Sender(api, "segment")
    sender.send("", VIEW)
    assert api.call("PUT", sender.path, {"kind": "segment", "secret": f" new-{SECRET}\n"})["deliveries"] == 1
    signed = (sender.headers(as_sent(VIEW), secret=secret) for secret in (SECRET, f"new-{SECRET}"))
    assert [sender.post(as_sent(VIEW), headers).status_code for headers in signed] == [401, 200]


@pytest.mark.one_database
def test_dataset_has_a_limited_number_of_sources(api, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SOURCES", 1)
    Sender(api, "segment")
    Sender(api, "shopify")
    api.call("PUT", "/sources/second", {"kind": "segment", "secret": SECRET}, status=409)


@pytest.mark.one_database
def test_woocommerces_unsigned_ping_gets_200_and_leaves_no_trace(api):
    sender = Sender(api, "woocommerce")
    assert [sender.post(body, {}).status_code for body in (b"webhook_id=12", b'{"id":12}')] == [200, 401]
    assert counts(sender) == (0, 0, 0)


@pytest.mark.one_database
@pytest.mark.parametrize(
    ("kind", "topic", "body"),
    [
        ("segment", "", call("page", 1, properties={"url": "https://example.com/"})),
        ("segment", "", track("Products Searched", 1, {"query": "mug"})),
        ("rudderstack", "", call("identify", 1, userId="undefined")),
        ("shopify", "carts/update", {"token": "c1", "line_items": [shopify_line("Mug", "MUG", 1, 9)]}),
        ("shopify", "shop/redact", {"shop_id": 1, "shop_domain": "example.com"}),
        ("woocommerce", "coupon.created", {"id": 3, "code": "spring"}),
    ],
)
def test_signed_delivery_with_nothing_to_use_gets_200_and_is_counted(api, kind, topic, body):
    sender = Sender(api, kind)
    assert sender.send(topic, body) == {"accepted": 0, "error": None}
    assert counts(sender) == (1, 1, 0)
    assert not any(stored(api).values())


@pytest.mark.one_database
def test_signed_body_is_under_the_usual_limits_and_its_refusal_is_the_last_error(api, other_app):
    sender = Sender(api, "rudderstack")
    for content, cause in ((b"{not json", "not valid JSON"), (b"[" * 17 + b"]" * 17, "nested at most 16 deep")):
        assert sender.post(content, sender.headers(content)).status_code == 422
        assert cause in sender.status()["last_error"]
    with other_app(max_body_mb=1) as http:
        reply = http.post(f"{api.root}/sources/shop/events", content=b" " * 2**21, headers=sender.headers(b""))
    assert (reply.status_code, counts(sender)) == (413, (2, 0, 2))


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        ("shopify", {"line_items": None}, "orders/create, line_items: Input should be a valid list."),
        ("shopify", {"email": "a\0@example.com"}, "email: text may not hold a NUL"),
        ("woocommerce", {"customer_id": 10**30}, "customer_id: a number must fit in 64 bits."),
        ("shopify", {"name": "\ud800"}, "name: Input should be a valid string"),
        ("woocommerce", {"line_items": [woo_line("Mug", "M", 1, 9), woo_line("Cap", "C" * 300, 1, 9)]}, "SKU"),
        ("segment", {"timestamp": "soon"}, "timestamp"),
        ("segment", {"userId": "a\0"}, "NUL"),
        ("segment", {"type": "identify", "userId": ["7"]}, "identify has a bad userId"),
    ],
)
def test_delivery_that_cannot_be_read_stores_nothing_and_says_why(api, kind, change, cause):
    sender = Sender(api, kind)
    topic, body = FIRST_DELIVERIES[kind]
    receipt = sender.send(topic, body | change)
    assert cause in receipt["error"]
    assert (sender.status()["last_error"], counts(sender)) == (receipt["error"], (1, 0, 1))
    assert not any(stored(api).values())


def test_segments_batch_is_taken_as_far_as_it_is_signed(api):
    sender = Sender(api, "segment")
    batch = [track("Product Viewed", minute, {"product_id": name}) for minute, name in enumerate(["thé", "cap", "pen"])]
    receipt = sender.post(as_sent(batch), sender.headers(as_sent(batch[0]))).json()
    assert "Only the first event" in receipt["error"]
    assert lines(api, "item_id") == [("thé",)]
    assert sender.post(as_sent(batch), sender.headers(as_sent(batch[1]))).status_code == 401
    assert sender.send("", [*batch, 7, VIEW | {"timestamp": "soon"}])["accepted"] == 3
    assert lines(api, "item_id") == [("cap",), ("pen",), ("thé",)]


def test_tracked_events_are_stored_as_their_export_is(api, new_api):
    products = [MUG | {"quantity": 2}, {"product_id": "cap", "name": "Cap", "price": 12, "quantity": 1}]
    order = {"order_id": "o-1", "total": 27, "discount": 3, "currency": "EUR", "products": products}
    calls = [
        track("Product Viewed", 1, MUG, userId="7"),
        track("Product Added", 2, MUG | {"quantity": 2, "cart_id": "c-1"}, userId="7"),
        track("Product Removed", 3, MUG | {"quantity": 1, "cart_id": "c-1"}, userId="7"),
        track("Order Completed", 4, order, userId="7"),
        track("Order Completed", 5, order, userId="7"),
        track("Order Refunded", 6, {"order_id": "o-1"}, userId="7"),
    ]
    exported = new_api()
    for target in (exported, api):
        if target is api:
            Sender(api, "rudderstack").send_all(("", each) for each in calls)
            assert stored(api) == stored(exported)
        assert target.http.post(f"{target.root}/imports", content="\n".join(map(json.dumps, calls))).is_success
    assert stored(api) == stored(exported)
    assert [line for line in lines(api, "type", "item_id", "weight", "revenue") if line[0].startswith("Order")] == [
        ("Order Completed", "cap", 1, 10.8),
        ("Order Refunded", "cap", 1, -10.8),
        ("Order Completed", "mug", 2, 16.2),
        ("Order Refunded", "mug", 2, -16.2),
    ]


def test_anonymous_id_neither_writes_as_a_known_user_nor_merges_one_away(api):
    api.like("7", "tea")
    sender = Sender(api, "segment")
    sender.send("", VIEW | {"anonymousId": "7"})
    sender.send("", call("identify", 2, anonymousId="7", userId="8"))
    sender.send("", call("alias", 3, previousId="8", userId="9"))
    sender.send("", call("identify", 4, anonymousId="7", userId="9"))
    sender.send("", call("identify", 5, anonymousId="other", userId="anon:7"))
    sender.send("", track("Product Viewed", 6, {"product_id": "cap"}, anonymousId="anon:7"))
    assert lines(api, "user_id", "item_id") == [("7", "tea"), ("8", "cap"), ("8", "mug")]


def test_events_fill_in_an_item_but_leave_the_catalogues_word(api):
    api.post("/items", [{"item_id": "mug", "title": "Stoneware mug"}])
    sender = Sender(api, "segment")
    sender.send("", [VIEW, track("Product Viewed", 3, {"product_id": "cap", "name": "Wool cap"})])
    sender.send("", track("Product Viewed", 2, {"product_id": "cap", "name": "Cap", "price": 12}))
    found = {item["title"]: item["features"] for item in items(api).values()}
    assert found == {"Stoneware mug": {"price": 9}, "Wool cap": {"price": 12}}


def test_recent_events_are_as_they_were_understood_and_few(api):
    sender = Sender(api, "segment")
    sender.send("", [track("Product Viewed", minute, {"product_id": f"i{minute}"}) for minute in range(25)])
    sender.send("", call("identify", 30, userId="7"))
    sign_in, view, *others = sender.status()["recent"]
    assert (sign_in["topic"], sign_in["action"], sign_in["user_id"], len(others)) == ("identify", "sign-in", "7", 18)
    assert (view["user_id"], view["item_id"], view["type"]) == ("anon:browser-1", "i24", "Product Viewed")


def test_erasure_reaches_all_that_sources_keep_and_later_words_on_the_past_are_dropped(api, snapshots):
    email = "one@example.com"
    shop, tracker = Sender(api, "shopify"), Sender(api, "segment", "site")
    order = FIRST_DELIVERIES["shopify"][1]
    shop.send("orders/create", order)
    tracker.send(
        "", [track("Order Completed", 1, {"order_id": "o-1", "products": [MUG]}), call("identify", 2, userId=email)]
    )
    assert tables_that_name(snapshots.db, api, email) >= {"source_log", "source_states"}
    api.delete(f"/users/{email}")
    shop.send("orders/updated", order | {"updated_at": "2025-04-01T00:00:00Z"})
    shop.send("orders/updated", shopify_order(2, email, order["line_items"]))
    tracker.send("", VIEW)
    assert tables_that_name(snapshots.db, api, email) | tables_that_name(snapshots.db, api, "browser-1") == set()
    shop.send("orders/create", shopify_order(3, email, order["line_items"], created_at="2100-01-01T00:00:00Z"))
    assert lines(api, "user_id", "basket_id") == [(email, "#1003")]


def test_sign_in_does_not_bring_back_a_user_who_is_erased_while_it_is_read(api, snapshots, monkeypatch):
    sender = Sender(api, "segment")
    sender.send("", VIEW)

    def erase_then_merge(db, dataset, *arguments):
        monkeypatch.undo()
        delete_user(db, dataset, "annika")
        receiving.merge_users(db, dataset, *arguments)

    api.like("annika", "tea")
    monkeypatch.setattr(receiving, "merge_users", erase_then_merge)
    sender.send("", call("identify", 2, userId="annika"))
    assert (lines(api), tables_that_name(snapshots.db, api, "annika")) == ([], set())


def test_datasets_deletion_takes_its_sources_with_all_that_they_kept(api, snapshots):
    sender = Sender(api, "shopify")
    sender.send(*FIRST_DELIVERIES["shopify"])
    own = f"dataset_id = {snapshots.db.lookup('SELECT id FROM datasets WHERE name = :name', {'name': api.name})[0][0]}"

    def kept():
        return [
            snapshots.db.lookup(f"SELECT 1 FROM {name} WHERE {own}", {})
            for name in ("sources", "source_log", "source_states")
        ]

    assert all(kept())
    api.delete()
    assert not any(kept())
    assert sender.post(b"{}", sender.headers(b"{}")).status_code == 401
