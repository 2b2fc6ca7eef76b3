"""Old events and absent visitors expire, and nothing else does."""

import time
from threading import Event

import pytest
from sqlalchemy import update

from store.domain.dataset_settings import DAY
from store.sql.datasets import get_dataset
from store.sql.event_changes import id_key, read_changes
from store.sql.tables import revision_marks
from store.training.versions import purge_times
from store.writing import retention
from store.writing.impressions import write_impressions
from tests.support.experiments import counts, shown_earlier
from tests.support.privacy import key_of, tables_that_name
from tests.support.webhooks import Sender, lines, shopify_line, shopify_order, track


def ago(days):
    return time.time() - days * DAY


def user_ids(api):
    return [user["user_id"] for user in api.get("/users")["users"]]


def import_untimed(api, user_id):
    assert api.http.post(f"{api.root}/imports", content=f"user_id,item_id\n{user_id},heirloom\n").is_success


@pytest.fixture
def expire(api, snapshots, monkeypatch):
    """Makes a pass in tiny steps, and returns the numbers of visitors and events that it deleted."""
    for name, value in {"ROWS_PER_STEP": 3, "EVENTS_PER_STRETCH": 4, "VISITORS_PER_STRETCH": 2}.items():
        monkeypatch.setattr(retention, name, value)

    def run(dataset=None):
        arguments = snapshots.db, dataset or get_dataset(snapshots.db, api.name), Event()
        return retention.expire_visitors(*arguments), retention.expire_events(*arguments)

    return run


def test_only_events_with_an_old_time_expire_and_the_log_tells_of_each(api, snapshots, expire):
    old = {(user, item) for user in ("ann", "bob", "cy") for item in "abcde"}
    api.post("/interactions", [{"user_id": user, "item_id": item, "timestamp": ago(31)} for user, item in old])
    api.like("ann", "a", timestamp=ago(29))
    api.like("bob", "posted")
    import_untimed(api, "cy")
    assert expire() == (0, 0)
    assert api.configure(keep_events_days=30)["warnings"] == [
        "keep_events_days: this deletes older events: 15 now.",
        "keep_events_days: some events have no time, and those never expire.",
    ]
    before = get_dataset(snapshots.db, api.name)
    assert expire() == (0, 15)
    assert lines(api, "user_id", "item_id") == [("ann", "a"), ("bob", "posted"), ("cy", "heirloom")]
    after = get_dataset(snapshots.db, api.name)
    changes = read_changes(snapshots.db, after, before.revision)
    assert changes.is_whole
    assert {(event.user_id, event.item_id) for event in changes.events} == old
    assert expire() == (0, 0)
    assert get_dataset(snapshots.db, api.name).revision == after.revision


def test_a_pass_goes_by_the_settings_as_they_are_under_the_lock(api, snapshots, expire):
    api.like("anon:old", "tea", timestamp=ago(40))
    api.configure(keep_events_days=3, keep_anonymous_days=3)
    mistaken = get_dataset(snapshots.db, api.name)
    for days in (None, 300):
        api.configure(keep_events_days=days, keep_anonymous_days=days)
        assert expire(mistaken) == (0, 0)


def test_a_visitor_who_is_away_goes_from_every_table_and_the_others_stay(api, snapshots, expire):
    api.call("PUT", "/placements/home", {})
    for user_id in ("anon:gone", "anon:back", "anon:looking", "anon:undated", "anon:signed-in", "member"):
        api.like(user_id, *"abcd", timestamp=ago(40))
    shown = [shown_earlier(api, 40 * DAY, user_id, "a") for user_id in ("anon:gone", "anon:gone-unseen")]
    write_impressions(snapshots.db, [*shown, shown_earlier(api, DAY, "anon:looking", "a")])
    api.like("anon:gone", "a", type="click", timestamp=ago(39), recommendation_id=shown[0].impression.recommendation_id)
    api.post("/users", [{"user_id": "anon:gone", "ignored": True}, {"user_id": "anon:fresh", "features": {"a": 1}}])
    api.post("/user-edges", [{"source": "anon:gone", "target": "member"}])
    api.like("anon:back", "a")
    import_untimed(api, "anon:undated")
    api.post("/merges", {"source": "anon:signed-in", "target": "member"})
    assert api.configure(keep_anonymous_days=30)["warnings"][0].endswith("older visitors: 2 now.")
    assert expire() == (2, 0)
    assert tables_that_name(snapshots.db, api, "anon:gone") == set()
    assert user_ids(api) == ["anon:back", "anon:fresh", "anon:looking", "anon:undated", "member"]
    assert len(lines(api)) == 22
    assert counts(api) == (1, 1, {})


def test_a_visitor_with_nothing_dated_expires_by_when_they_were_made(api, snapshots, expire):
    api.post("/users", [{"user_id": "anon:early"}])
    api.configure(keep_anonymous_days=30)
    assert expire() == (0, 0)
    with snapshots.db.write() as connection:
        own = update(revision_marks).filter_by(dataset_id=get_dataset(snapshots.db, api.name).id)
        connection.execute(own.values(day=revision_marks.c.day - 31))
    api.post("/users", [{"user_id": "anon:late"}])
    assert expire() == (1, 0)
    assert user_ids(api) == ["anon:late"]


def test_expiry_reaches_the_lists_with_no_rescan_and_no_retraining(shop, snapshots, expire):
    shop.post("/items", [{"item_id": name, "title": name} for name in ("fad", "staple")])
    for number in range(5):
        shop.like(f"anon:{number}", "fad", timestamp=ago(3))
    for number in range(3):
        shop.like(f"member{number}", "staple", timestamp=ago(3))
    trending = {"strategy": "trending", "window": "7d", "candidates": ["fad", "staple"], "k": 1}
    assert shop.top(**trending) == ["fad"]
    shop.configure(keep_anonymous_days=2)
    before = get_dataset(snapshots.db, shop.name)
    assert expire() == (5, 0)
    assert shop.top(**trending) == ["staple"]
    after = get_dataset(snapshots.db, shop.name)
    changes = read_changes(snapshots.db, after, before.revision)
    assert changes.is_whole
    assert set(changes.removed_users) == {id_key(f"anon:{number}") for number in range(5)}
    assert (after.erased_revision, after.events_written) == (before.erased_revision, before.events_written)
    with snapshots.db.read() as connection:
        assert purge_times(connection, after) == {}


def test_an_expired_order_is_forgotten_and_does_not_come_back(api, snapshots, expire):
    shop = Sender(api, "shopify")
    bought = [shopify_line("Tea", "tea", 1, 5)]
    shop.send("orders/create", shopify_order(1, "ann@example.com", bought))
    order = {"order_id": "7", "products": [{"product_id": "tea"}]}
    Sender(api, "segment", "site").send("", track("Order Completed", 0, order, userId="ann@example.com"))
    assert len(api.get("/user-data", user_id="ann@example.com")["from_sources"]) == 4
    api.configure(keep_events_days=1)
    assert expire() == (0, 2)
    assert "source_states" not in tables_that_name(snapshots.db, api, "ann@example.com")
    shop.send("orders/updated", shopify_order(1, "ann@example.com", bought, minute=5))
    assert lines(api) == []


@pytest.mark.parametrize("name", ["keep_events_days", "keep_anonymous_days"])
def test_only_the_admin_may_shorten_it(api, name):
    _, headers = key_of(api, "write")

    def status_of(days):
        return api.http.patch(api.root, json={name: days}, headers=headers).status_code

    assert (status_of(3650), api.get()["settings"][name]) == (403, None)
    api.configure(**{name: 30})
    assert [status_of(days) for days in (29, 30, 31, 0, True, 1.5, None)] == [403, 200, 200, 422, 422, 422, 200]
