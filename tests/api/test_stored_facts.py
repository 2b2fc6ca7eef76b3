"""A large experiment's report comes from stored facts, and is at once what a count of the rows would give."""

import time
from threading import Event

import pytest
from sqlalchemy import func, select, update

from store.domain.dataset_settings import DAY
from store.impressions import fact_queries, tallies
from store.impressions.tallies import TallyCounter
from store.sql import event_changes
from store.sql.datasets import get_dataset
from store.sql.tables import experiments, fact_parts
from store.writing import facts, retention
from store.writing.impressions import expire_impressions, write_impressions
from tests.support.experiments import HALVES, report, show, shown_earlier


class Shop:
    """Forty users with a list 20 days ago and one 10 days ago. Some clicked and bought, and some had bought before."""

    def __init__(self, api, db, monkeypatch):
        self.api, self.db, self.monkeypatch = api, db, monkeypatch
        api.post("/items", [{"item_id": name} for name in ("tea", "jam")])
        api.call("PUT", "/placements/home", {"variants": HALVES, "metric": "revenue"})
        self.id = get_dataset(db, api.name).id
        with db.write() as connection:
            connection.execute(
                update(experiments).filter_by(dataset_id=self.id).values(started_at=time.time() - 21 * DAY)
            )
        lists = [shown_earlier(api, days * DAY, f"u{number}", "tea") for days in (20, 10) for number in range(40)]
        write_impressions(db, lists)
        events = []
        for number, (_, shown) in enumerate(lists[::3]):
            pair = {"user_id": shown.user_id, "item_id": "tea", "timestamp": shown.shown_at / 1e6 + number * DAY / 4}
            events.append(pair | {"type": "click", "recommendation_id": shown.recommendation_id})
            events.append(pair | {"type": "purchase", "revenue": 10 + number, "currency": "EUR"})
            events.append(pair | {"type": "purchase", "revenue": number, "timestamp": time.time() - 30 * DAY})
            events.append(pair | {"type": "purchase", "revenue": 1, "item_id": "jam", "timestamp": time.time() - DAY})
        api.post("/interactions", events)
        self.keep()

    def keep(self):
        """Take a turn at this experiment, and at none that another test has left."""
        for due in facts._due(self.db, 0):
            if due.dataset_id == self.id:
                facts._take_turn(self.db, due, Event())

    def parts(self):
        with self.db.read() as connection:
            return connection.scalar(select(func.count()).where(fact_parts.c.dataset_id == self.id))

    def figures(self, **query):
        found = report(self.api, **query)
        days = [variant for day in found["days"] for variant in day["variants"]]
        lifts = [each.pop("lift") or {} for each in (*found["variants"], *days)]
        return found["variants"], days, found["revenue_cap"], [round(lift.get("low", 0), 6) for lift in lifts]

    def checked(self, **query):
        """Return figures that came from the stored facts, having compared them with those of the rows."""
        with self.monkeypatch.context() as patch:
            patch.delattr(TallyCounter, "from_rows")
            stored = self.figures(**query)
        assert stored == self.figures(**query, recount=True)
        return stored


@pytest.fixture
def shop(api, snapshots, monkeypatch):
    for name, value in {"LARGE_LISTS": 50, "_LISTS_IN_PART": 30, "_USERS_IN_UPDATE": 3, "_REBUILD_REST": 0}.items():
        monkeypatch.setattr(facts, name, value)
    return Shop(api, snapshots.db, monkeypatch)


def test_any_period_and_currency_is_counted_from_the_stored_facts(shop, monkeypatch):
    assert shop.parts() == 3
    whole = shop.checked()
    assert sum(variant["users"] for variant in whole[0]) == 40
    middle = time.time() - 15 * DAY
    periods = [shop.checked(**query) for query in ({"from": middle}, {"to": middle}, {"currency": "USD"})]
    assert [sum(variant["lists"] for variant in found[0]) for found in periods] == [40, 40, 80]
    # The rows are read in another way where an experiment is huge, or a small part of its dataset.
    monkeypatch.setattr(tallies, "_LISTS_AT_ONCE", 30)
    monkeypatch.setattr(fact_queries, "_SCANNED_SHARE", 2)
    assert shop.figures(**{"from": middle}, recount=True) == periods[0]


def test_every_change_is_in_the_next_report_and_stays_there(shop, monkeypatch):
    monkeypatch.setattr(facts, "_is_worn", lambda *_: False)
    api = shop.api
    changes = {
        "a new user": lambda: show(api, "ann", "tea"),
        "a response": lambda: api.like("ann", "tea", type="save", recommendation_id=show(api, "ann", "tea")),
        "a refund": lambda: api.like("u0", "tea", type="refund"),
        "a deleted event": lambda: api.delete("/interactions", user_id="u3"),
        "an ignored user": lambda: api.post("/users", [{"user_id": "u6", "ignored": True}]),
        "a user no longer ignored": lambda: api.post("/users", [{"user_id": "u6", "ignored": False}]),
        "a merge": lambda: api.post("/merges", {"source": "u9", "target": "u12"}),
        "an erasure": lambda: api.delete("/users/u12"),
        "an erased id that returns": lambda: show(api, "u12", "tea"),
        "a regrouped product": lambda: api.post("/items", [{"item_id": "jam", "parent_id": "tea"}]),
        "a shorter span": lambda: api.configure(attribution_days=2),
        "expiry": lambda: (
            api.configure(keep_impressions_days=15),
            expire_impressions(shop.db, get_dataset(shop.db, api.name)),
        ),
    }
    before = shop.checked()
    for name, change in changes.items():
        change()
        after = shop.checked()
        assert after != before, name
        shop.keep()
        before = after
    assert shop.parts() > 4


@pytest.mark.parametrize("change", ["bulk import", "meaning", "late list"])
@pytest.mark.one_database
def test_change_that_no_log_tells_of_is_counted_from_the_rows_until_the_facts_are_rebuilt(shop, monkeypatch, change):
    before = shop.checked()
    if change == "bulk import":
        monkeypatch.setattr(event_changes, "MAX_LOGGED_EVENTS", 0)
        shop.api.like("u0", "tea", type="refund")
    elif change == "meaning":
        shop.api.configure(event_meanings={"purchase": "want"})
    else:
        write_impressions(shop.db, [shown_earlier(shop.api, 12 * DAY, "ann", "tea")])
    after = shop.figures()
    assert before != after == shop.figures(recount=True)
    shop.keep()
    assert shop.checked() == after


def test_facts_of_an_erased_user_go_within_a_day_and_all_go_with_their_placement(shop, monkeypatch):
    def stored_lists():
        with shop.db.read() as connection:
            return sum(map(len, connection.scalars(select(fact_parts.c.lists).filter_by(dataset_id=shop.id)))) / 8

    shop.api.delete("/users/u0")
    shop.keep()
    assert stored_lists() == 80
    monkeypatch.setattr(facts, "_REBUILT_AFTER", 0)
    shop.keep()
    assert stored_lists() == 78
    shop.api.delete("/placements/home")
    facts.keep_facts(shop.db, 1e12, Event())
    assert shop.parts() == 0


@pytest.mark.one_database
def test_process_whose_claim_was_taken_over_stores_nothing(shop):
    [due] = [each for each in facts._due(shop.db, 0) if each.dataset_id == shop.id]
    assert due not in facts._due(shop.db, 60)
    time.sleep(0.002)
    shop.keep()
    with pytest.raises(facts._LostClaimError):
        facts._take_turn(shop.db, due, Event())


def test_expired_events_and_visitors_leave_the_stored_facts_at_once(shop):
    api = shop.api
    write_impressions(shop.db, [shown_earlier(api, 18 * DAY, f"anon:{number}", "tea") for number in range(5)])
    api.like("anon:0", "tea", type="purchase", revenue=70, timestamp=time.time() - 17 * DAY)
    with shop.db.write() as connection:
        connection.execute(update(experiments).filter_by(dataset_id=shop.id).values(facts=None))
    shop.keep()
    before = shop.checked()
    api.configure(keep_anonymous_days=15, keep_events_days=19)
    assert retention.expire_visitors(shop.db, get_dataset(shop.db, api.name), Event()) == 5
    without_visitors = shop.checked()
    assert retention.expire_events(shop.db, get_dataset(shop.db, api.name), Event())
    assert before != without_visitors != shop.checked()
