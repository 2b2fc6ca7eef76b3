"""What a page may do with a public key and a user token. The addresses are labels: nothing is sent to them."""

import gzip
import json
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from itertools import count
from types import SimpleNamespace

import jwt
import pytest

from service.schemas.recommendations import RecommendationRequest
from store.domain.records import Interaction
from store.sql.keys import digest
from tests.support.api import ids
from tests.support.pages import anonymous_id, caller, view

ADMIN = "the-admin-key"
SHOP = "https://shop.example"
ADDRESSES = (f"10.0.{number // 256}.{number % 256}" for number in count())


@pytest.fixture(scope="module")
def server(other_app):
    with other_app(admin_key=ADMIN, cors_origins=SHOP, visitors_per_address=5) as http:
        yield http


@pytest.fixture
def site(server, api):
    """A few items, a public placement, and `page()`, which is a new address with the public key."""
    api.post("/items", [{"item_id": name, "features": {"price": 3, "cost": 1}} for name in ("tea", "jam", "rye")])
    api.post("/items", [{"item_id": "secret", "title": "Next year's model", "hidden": True}])
    api.like("ann", "jam")
    api.call("PUT", "/placements/home", {"request": {"fields": ["price"]}, "public": True})
    key = api.post("/keys", {"role": "public"})["key"]

    def page(token=None, address=None, through=server):
        return caller(through, api, key, token, address or next(ADDRESSES))

    def token(maker=ADMIN, user_id="ann", **more):
        return caller(server, api, maker).post("/user-tokens", {"user_id": user_id} | more)["token"]

    return SimpleNamespace(key=key, page=page, token=token)


def stored(api, **query):
    return sorted(api.get("/interactions", **query)["interactions"], key=lambda event: event["timestamp"])


def ask(page, status=None, **fields):
    """Ask by GET and by POST, which must agree, and return the second reply."""
    fields = {"placement": "home"} | fields
    by_get = page.get("/recommendations", status=status, **fields)
    by_post = page.post("/recommendations", fields, status=status)
    assert by_get.get("items") == by_post.get("items")
    assert by_get.get("user_id") == by_post.get("user_id")
    return by_post


def test_page_gets_a_public_placement_with_the_fields_that_it_names(site):
    reply = ask(site.page(), user_id=anonymous_id(), item_ids=["tea"], offset=1)
    assert [(item["item_id"], item["features"]) for item in reply["items"]] == [("rye", {"price": 3})]
    assert reply["recommendation_id"]
    assert len(ask(site.page())["items"]) == 3


def test_private_placement_looks_like_one_that_does_not_exist(site, api):
    page = site.page()
    absent = ask(page, 403, placement="staff")
    api.call("PUT", "/placements/staff", {"request": {}})
    assert ask(page, 403, placement="staff") == absent
    page.get("/recommendations", status=403)
    page.post("/recommendations", {"placement": None}, status=403)


def test_every_other_field_of_a_request_is_refused_in_every_form(site):
    others = RecommendationRequest.model_fields.keys() - {"placement", "user_id", "item_ids", "query", "offset"}
    assert {"preview", "fields", "filter", "explain", "history", "friends", "k"} <= others
    for name in [*others, "unheard_of"]:
        page = site.page()
        assert ask(page, 403, **{name: None})["detail"].startswith(f"{name}: a public key may not")
        page.post("/recommendations", {"placement": "home"}, status=403, **{name: "1"})


def test_page_of_shelves_is_held_to_the_bounds_of_a_list(site, api):
    api.call("PUT", "/placements/staff", {"request": {}})
    api.call("PUT", "/placements/like", {"request": {"strategy": "similar", "caps": {"typo": 1}}, "public": True})
    home = {"placement": "home"}

    def page(*shelves, status=None, token=None, **fields):
        return site.page(token).post("/pages", {"shelves": shelves} | fields, status=status)

    signed_in = page(home, {"placement": "like"}, item_ids=["tea"], token=site.token())["shelves"]
    assert [(shelf["user_id"], "warnings" in shelf) for shelf in signed_in] == [("ann", False)] * 2
    assert page(home, {"placement": "like"}, status=422)["detail"].startswith("shelves.1.placement: it cannot answer")
    for shelf in ({"placement": "staff"}, {}, home | {"k": 3}, home | {"user_id": "ann"}):
        page(home, shelf, status=403)
    for fields in ({"user_id": "ann"}, {"preview": True}, {"history": ["tea"]}):
        page(home, status=403, **fields)
    for shelves in ([home] * 21, [5], [home | {"item_ids": list(range(101))}], []):
        page(*shelves, status=422)


def test_a_relative_bound_tells_nothing_of_a_hidden_item_and_works_for_one_that_is_sold_out(site, api):
    api.post("/items", [{"item_id": "secret", "features": {"price": 2}}])
    api.post("/items", [{"item_id": "gone", "available": False, "features": {"price": 2}}])
    api.call("PUT", "/placements/home", {"request": {"filter": {"price": {"gt": {"item": 1}}}}, "public": True})
    assert [len(ask(site.page(), item_ids=[name])["items"]) for name in ("secret", "unknown", "gone")] == [0, 0, 3]


def test_large_or_packed_body_meets_the_same_bounds(site):
    page = site.page()

    def status(route, body, padding=20_000):
        content = gzip.compress(json.dumps(body).encode() + b" " * padding)
        return page.http.post(page.root + route, content=content, headers={"Content-Encoding": "gzip"}).status_code

    home = {"placement": "home"}
    assert [status("/recommendations", home | more) for more in ({}, {"k": 10}, {"user_id": "ann"})] == [200, 403, 403]
    assert [status("/interactions", [view(user)]) for user in (anonymous_id(), "ann")] == [200, 403]
    assert status("/recommendations", home, padding=2**20) == 413
    assert status("/recommendations", home | {"item_ids": list(range(101))}) == 422
    for body in (None, [], {}, 5, [5], "home"):
        assert {status("/recommendations", body, 0), status("/interactions", body or None, 0)} <= {403, 422}


@pytest.mark.parametrize("user_id", ["ann", 42, "anon:" + "x" * 21, "guest:" + "1" * 30, "ANON:" + "x" * 22])
def test_user_whose_id_could_be_guessed_needs_a_token(site, user_id):
    page = site.page()
    assert "X-Whyrec-User-Token" in ask(page, 403, user_id=user_id)["detail"]
    page.post("/interactions", [view(anonymous_id()), view(user_id)], status=403)
    for both in ([anonymous_id(), user_id], [user_id, anonymous_id()]):
        page.get("/recommendations", placement="home", user_id=both, status=403)


def test_imported_guest_never_gets_an_anonymous_id(api):
    orders = f"order_id,customer_id,sku\n{anonymous_id()},,tea\n2,ann,jam\n"
    assert api.http.post(f"{api.root}/imports", content=orders).json()["guest_orders"] == 1
    assert [user["user_id"][:6] for user in api.get("/users")["users"]] == ["ann", "guest:"]


def test_event_on_a_hidden_item_is_refused_like_one_on_an_absent_item(site, api):
    page = site.page()
    visitor = anonymous_id()
    hidden, absent = (
        page.post("/interactions", [view(visitor), view(visitor, name)], status=422)["detail"].replace(name, "")
        for name in ("secret", "absent")
    )
    assert hidden == absent
    assert api.get()["counts"] == {"users": 1, "items": 4, "interactions": 1, "user_edges": 0, "item_edges": 0}


def test_events_get_the_servers_time_in_the_order_of_their_batch(site, api):
    visitor = anonymous_id()
    before = time.time()
    assert site.page().post("/interactions", [view(visitor, name) for name in ("tea", "jam", "rye")]) == {"accepted": 3}
    events = stored(api, user_id=visitor)
    assert [(event["item_id"], event["weight"]) for event in events] == [("tea", None), ("jam", None), ("rye", None)]
    assert before < datetime.fromisoformat(events[0]["timestamp"]).timestamp() < time.time()


def test_event_may_have_only_an_allowed_type_and_no_other_field(site, api):
    page = site.page()
    visitor = anonymous_id()
    others = Interaction.model_fields.keys() - {"user_id", "item_id", "type", "recommendation_id", "event_id", "query"}
    assert {"weight", "rating", "revenue", "timestamp", "basket_id"} <= others
    for fields in [
        *({name: {"currency": "EUR", "own_only": False}.get(name, 0)} for name in others),
        {"type": "purchase"},
        {"type": None},
    ]:
        assert page.post("/interactions", [view(visitor, **fields)], status=403)["detail"].startswith(*fields)
    page.post("/interactions", [view(visitor)] * 51, status=413)
    assert stored(api, user_id=visitor) == []
    api.configure(public_event_types=["cart"])
    page.post("/interactions", [view(visitor, type="cart"), view(visitor, type="Cart!")])
    assert len(stored(api, user_id=visitor)) == 1
    page.post("/interactions", [view(visitor)], status=403)


def test_retries_count_once_even_if_they_race(site, api):
    visitor = anonymous_id()
    shown = ask(site.page(), user_id=visitor)["recommendation_id"]
    batch = [view(visitor, type="click", recommendation_id=shown), view(visitor), view(visitor)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda page: page.post("/interactions", batch), [site.page() for _ in range(8)]))
    assert [event["type"] for event in stored(api, user_id=visitor)] == ["click", "view"]


def test_event_is_a_new_one_minutes_later_or_from_another_list(site, api):
    page = site.page()
    visitor = anonymous_id()
    api.post("/interactions", [view(visitor, timestamp=time.time() - 301)])
    page.post("/interactions", [view(visitor)])
    page.post("/interactions", [view(visitor, recommendation_id=ask(page, user_id=visitor)["recommendation_id"])])
    assert len(stored(api, user_id=visitor)) == 3


def test_page_that_sends_ids_has_viewed_the_same_item_again_and_last(site, api):
    visitor = anonymous_id()
    views = [view(visitor, name, event_id=number) for number, name in enumerate(["tea", "jam", "tea"])]
    for batch in (views[:2], views, views[1:2]):
        site.page().post("/interactions", batch)
    assert [event["item_id"] for event in stored(api, user_id=visitor)] == ["tea", "jam", "tea"]


def test_page_cannot_change_a_stored_event_by_its_id(site, api):
    api.post("/interactions", [view("ann", event_id="e", weight=3)])
    site.page(site.token()).post("/interactions", [view("ann", event_id="e")])
    assert [event["weight"] for event in stored(api, item_id="tea")] == [3]


@pytest.mark.parametrize("field", ["event_id", "recommendation_id"])
def test_one_visitor_cannot_flood_an_item_by_inventing_ids(site, api, field):
    api.call("PUT", "/placements/home", {"request": {"strategy": "trending"}, "public": True})
    visitor = anonymous_id()
    for start in (0, 6, 12):
        site.page().post("/interactions", [view(visitor, "rye", **{field: start + number}) for number in range(6)])
    for _ in range(3):
        site.page().post("/interactions", [view(anonymous_id(), "tea")])
    assert [event["own_only"] for event in stored(api, user_id=visitor)] == [False] * 10 + [True] * 8
    assert ids(ask(site.page()))[0] == "tea"


def test_more_repeats_than_a_person_makes_are_not_stored(site, api, monkeypatch):
    monkeypatch.setattr("store.writing.page_events.MAX_REPEATS", 3)
    visitor = anonymous_id()
    site.page().post("/interactions", [view(visitor, event_id=number) for number in range(5)])
    assert len(stored(api, user_id=visitor)) == 3


def test_signing_in_merges_the_visitor_whose_id_then_writes_for_the_user_but_reads_nothing(site, api):
    visitor = anonymous_id()
    site.page().post("/interactions", [view(visitor, event_id="early")])
    site.token(visitor_id=visitor)
    site.page().post("/interactions", [view(visitor, event_id="early"), view(visitor, "rye", event_id="late")])
    assert [event["item_id"] for event in stored(api, user_id="ann")] == ["jam", "tea", "rye"]
    assert ids(ask(site.page(), user_id=visitor)) == ids(ask(site.page())) != ids(ask(site.page(site.token())))


def test_signing_in_merges_no_other_customer_and_nobody_with_a_read_key(site, server, api):
    visitor = anonymous_id()
    api.like(visitor, "tea")
    for cookie in ("ann", "", "anon:" + "x" * 300, "anon:\x00"):
        site.token(user_id="bob", visitor_id=cookie)
    reader = caller(server, api, api.post("/keys", {"role": "read"})["key"])
    refusal = reader.post("/user-tokens", {"user_id": "bob", "visitor_id": visitor}, status=403)
    assert "write key" in refusal["detail"]
    assert [user["user_id"] for user in api.get("/users")["users"]] == ["ann", visitor]


def test_flood_locks_out_no_other_visitor_address_or_key(site, server, api, monkeypatch):
    now = time.monotonic()
    monkeypatch.setattr("service.throttling.time", SimpleNamespace(monotonic=lambda: now))
    page = site.page()

    def flood(visitor):
        return [page.http.post(f"{api.root}/interactions", json=[view(visitor)] * 50).status_code for _ in range(3)]

    assert [flood(anonymous_id()) for _ in range(4)] == [[200, 200, 429]] * 4
    assert flood(anonymous_id())[:2] == [200, 200]
    assert "WHYREC_VISITORS_PER_ADDRESS" in ask(page, 429, user_id=anonymous_id())["detail"]
    ask(site.page())
    caller(server, api, ADMIN).get()
    now += 1
    ask(page)


def test_key_in_the_query_is_taken_if_it_is_public_and_the_origin_is_allowed(site, server, api):
    def status(key, headers):
        body = json.dumps([view(anonymous_id())])
        return server.post(f"{api.root}/interactions?key={key}", content=body, headers=headers).status_code

    origins = [SHOP, "http://127.0.0.1", "https://other.example", "null"]
    assert [status(site.key, {"Origin": origin}) for origin in origins] == [200, 200, 403, 403]
    assert status(site.key, {"Origin": "https://behind-a-proxy.example", "Sec-Fetch-Site": "same-origin"}) == 200
    assert [status(key, {}) for key in (api.post("/keys", {"role": "write"})["key"], ADMIN)] == [401, 401]
    assert "warnings" not in server.get(f"{api.root}/recommendations?placement=home&key={site.key}").json()


def test_token_is_good_for_its_own_user_on_another_process(site, other_app):
    token = site.token()
    with other_app(admin_key=ADMIN) as other:
        page = site.page(token, through=other)
        assert set(ids(ask(page, user_id="ann"))) == {"tea", "rye"}
        assert ask(page)["user_id"] == "ann"
        page.post("/interactions", [view("ann")])
        ask(page, 403, user_id="bob")
        page.post("/interactions", [view("bob")], status=403)


@pytest.mark.parametrize(("role", "status"), [("read", 403), ("write", 200)])
def test_token_has_the_rights_of_its_key_and_ends_with_it(site, api, role, status):
    key = api.post("/keys", {"role": role})
    page = site.page(site.token(key["key"]))
    ask(page, user_id="ann")
    page.post("/interactions", [view("ann")], status=status)
    api.delete(f"/keys/{key['id']}")
    ask(page, 401, user_id="ann")


def test_admins_token_ends_when_the_admin_key_is_set_or_changed(site, api, other_app):
    keyless = api.post("/user-tokens", {"user_id": "ann"})["token"]
    site.page(keyless, address="127.0.0.1", through=api.http).post("/interactions", [view("ann")])
    ask(site.page(keyless), 401)
    with other_app(admin_key="another") as changed:
        ask(site.page(site.token(), through=changed), 401)


def test_token_ends_when_its_user_is_erased_though_the_id_comes_back(site, api):
    ann, bob = (site.page(site.token(user_id=name)) for name in ("ann", "bob"))
    api.delete("/users/ann")
    api.like("ann", "tea")
    assert "erased" in ask(ann, 401)["detail"]
    ann.post("/interactions", [view("ann")], status=401)
    ask(bob)
    ask(site.page(site.token()))


def test_token_lasts_as_long_as_asked_and_thirty_days_at_most(site, api, monkeypatch):
    api.post("/user-tokens", {"user_id": "ann", "ttl_seconds": 30 * 86_400 + 1}, status=422)
    a_minute_ago = time.time() - 60
    monkeypatch.setattr("service.http.user_tokens.time", SimpleNamespace(time=lambda: a_minute_ago))
    ask(site.page(site.token(ttl_seconds=30 * 86_400)))
    assert "expired" in ask(site.page(site.token(ttl_seconds=59)), 401)["detail"]


def test_token_that_is_altered_or_of_another_dataset_is_refused(site, server, shared_shop):
    claims = {"sub": "ann", "exp": 2**32, "departures": 0}
    head, _, signature = site.token(user_id="bob").split(".")
    wrong = [
        f"{head}.{site.token().split('.')[1]}.{signature}",
        caller(server, shared_shop, ADMIN).post("/user-tokens", {"user_id": "ann"})["token"],
        jwt.encode(claims, None, "none", {"kid": "admin"}),
        *(jwt.encode(claims, digest(site.key), "HS256", {"kid": kid}) for kid in (site.key[3:15], "\x00")),
        "not a token",
    ]
    for token in wrong:
        ask(site.page(token), 401, user_id="ann")
