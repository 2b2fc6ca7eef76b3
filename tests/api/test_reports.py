"""A report's counts, periods and verdict, and the expiry of what it counts."""

import random
import time
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import func, select, update

from store.domain.dataset_settings import DAY
from store.domain.records import from_micros
from store.impressions.lists import MICROS_PER_DAY
from store.sql import tables
from store.sql.datasets import get_dataset
from store.writing import steps
from store.writing.impressions import write_impressions
from tests.support.experiments import HALVES, counts, report, show, shown_earlier
from tests.support.servers import wait_until
from worker.loop import expire_records


class Story:
    """Random lists, events, merges and deletions, told both to a dataset and to a plain model of it."""

    USERS = ("ann", "bob", "cy", "di", "ed", "flo")
    ITEMS = ("tea", "jam", "urn")

    def __init__(self, api, db, seed):
        self.api = api
        self.db = db
        self.random = random.Random(seed)
        self.buffer = []
        self.lists = {}
        self.events = {}
        api.call("PUT", "/placements/home", {"variants": HALVES})
        api.configure(attribution_days=1)

    def tell(self, length):
        actions = [self.show, self.flush, self.act, self.delete_events, self.merge, self.erase]
        for action in self.random.choices(actions, [20, 3, 25, 2, 1.5, 0.5], k=length):
            action(self.random.choice(self.USERS))
        self.flush(None)

    def show(self, user_id):
        age = self.random.uniform(0, 4 * DAY)
        self.buffer.append(shown_earlier(self.api, age, user_id, *self.random.sample(self.ITEMS, 2)))
        self.lists[self.buffer[-1].impression.recommendation_id] = self.buffer[-1].impression

    def flush(self, _):
        if self.buffer:
            write_impressions(self.db, self.buffer)
        self.buffer = []

    def act(self, user_id):
        named = self.random.choice([None, *list(self.lists)[-1:], *list(self.lists)[-2:]])
        if named and self.random.random() < 0.8:
            user_id = self.lists[named].user_id
        item_id = self.random.choice(self.ITEMS)
        event_type = self.random.choice(["click", "buy"])
        moment = round((time.time() - self.random.uniform(0, 4 * DAY)) * 1e6) | 1
        timestamp = from_micros(moment).isoformat()
        self.api.like(user_id, item_id, type=event_type, timestamp=timestamp, revenue=2, recommendation_id=named)
        self.events[user_id, item_id, event_type, moment] = named

    def delete_events(self, user_id):
        self.api.delete("/interactions", user_id=user_id, item_id="tea", type="click")
        self.events = {key: named for key, named in self.events.items() if key[:3] != (user_id, "tea", "click")}

    def merge(self, source):
        target = self.random.choice([user_id for user_id in self.USERS if user_id != source])
        self.api.post("/merges", {"source": source, "target": target})
        # This frees the id, which would otherwise go on standing for the target.
        self.api.delete(f"/users/{source}", status=404)
        self.events = {(target if key[0] == source else key[0], *key[1:]): named for key, named in self.events.items()}
        for name, shown in self.lists.items():
            self.lists[name] = shown._replace(user_id=target) if shown.user_id == source else shown

    def erase(self, user_id):
        assert self.api.http.delete(f"{self.api.root}/users/{user_id}").status_code in (204, 404)
        self.events = {key: named for key, named in self.events.items() if key[0] != user_id}
        self.lists = {name: shown for name, shown in self.lists.items() if shown.user_id != user_id}

    def credited(self):
        touches = {}
        for (user_id, item_id, event_type, moment), named in sorted(self.events.items(), key=lambda pair: pair[0][-1]):
            shown = self.lists.get(named)
            if shown and shown.user_id == user_id and item_id in shown.item_ids:
                touches[user_id, item_id] = moment, shown
            touched_at, shown = touches.get((user_id, item_id), (0, None))
            if moment - touched_at <= MICROS_PER_DAY:
                yield event_type, shown

    def expected(self, variant, start, end, day=None):
        """Return a variant's counts for a period. With `day`, users run up to its end, and the rest is its own."""
        last = end if day is None else min(end, (day + 1) * MICROS_PER_DAY)
        lists = [shown for shown in self.lists.values() if shown.variant == variant and start <= shown.shown_at < last]
        own = [shown for shown in lists if day in (None, shown.shown_at // MICROS_PER_DAY)]
        events = Counter(event_type for event_type, shown in self.credited() if shown in own)
        first_variants = {shown.user_id: shown.variant for shown in sorted(self.lists.values(), reverse=True)}
        to_users = [
            shown
            for shown in self.lists.values()
            if first_variants[shown.user_id] == variant and start <= shown.shown_at < last
        ]
        users = {shown.user_id for shown in to_users}
        in_others = {
            shown.user_id for shown in self.lists.values() if shown.variant != variant and shown.shown_at < end
        }
        return {
            "users": len(users),
            "responders": len({shown.user_id for _, shown in self.credited() if shown in to_users}),
            "mixed_users": len(users & in_others),
            "lists": len(own),
            "events": events,
            "revenue": 2 * events["buy"],
        }

    def assert_reported(self, start, end):
        found = report(self.api, **{"from": from_micros(start).isoformat(), "to": from_micros(end).isoformat()})
        days = {(datetime.fromisoformat(day["date"]) - datetime(1970, 1, 1)).days: day for day in found["days"]}
        assert days
        for day, part in (days | {None: found}).items():
            expected = [self.expected(variant, start, end, day) for variant in (0, 1)]
            assert [{name: variant[name] for name in expected[0]} for variant in part["variants"]] == expected


def test_report_equals_a_plain_count_for_any_period_and_after_expiry(api, snapshots, monkeypatch):
    monkeypatch.setattr(steps, "ROWS_PER_STEP", 7)
    story = Story(api, snapshots.db, seed=1)
    story.tell(110)
    assert len(list(story.credited())) > 10
    now = time.time_ns() // 1000
    for start_days, end_days in ((9, -1), (2.5, -1), (9, 1.5), (3.3, 1.2)):
        story.assert_reported(now - round(start_days * MICROS_PER_DAY), now - round(end_days * MICROS_PER_DAY))
    api.configure(keep_impressions_days=2)
    expire_records(snapshots.db)
    story.lists = {name: shown for name, shown in story.lists.items() if shown.shown_at > now - 2 * MICROS_PER_DAY}
    [(stored,)] = snapshots.db.lookup(
        "SELECT count(*) FROM impressions WHERE dataset_id = :id", {"id": get_dataset(snapshots.db, api.name).id}
    )
    assert stored == len(story.lists)
    found = [(variant["users"], variant["lists"]) for variant in report(api)["variants"]]
    expected = [story.expected(variant, 0, now) for variant in (0, 1)]
    assert found == [(variant["users"], variant["lists"]) for variant in expected]


def crowd(api, db, name, size, days_ago, response):
    """Show users a list. `response(number, variant)` gives the days until one clicks on it, or None."""
    lists = [shown_earlier(api, days_ago * DAY, f"{name}{number}", "tea") for number in range(size)]
    write_impressions(db, lists)
    events = [
        {"user_id": shown.user_id, "item_id": "tea", "recommendation_id": shown.recommendation_id}
        | {"timestamp": shown.shown_at / 1e6 + days * DAY}
        for number, (_, shown) in enumerate(lists)
        if (days := response(number, shown.variant)) is not None and days <= days_ago
    ]
    api.post("/interactions", events)
    return report(api)


def second_is_better(number, variant):
    return 0 if number % 10 < (1, 5)[variant] else None


def figures(found, *names):
    return [sum(variant[name] for variant in found["variants"]) for name in names]


def test_verdict_comes_only_with_enough_users_who_have_had_their_time(api, snapshots):
    api.call("PUT", "/placements/home", {"variants": HALVES})
    empty = report(api)
    assert (empty["verdict"], empty["days"]) == (None, [])
    assert [variant["lift"] for variant in empty["variants"]] == [None] * 2

    early = crowd(api, snapshots.db, "a", 300, 2, second_is_better)
    control, other = early["variants"]
    assert (early["verdict"], figures(early, "users", "compared_users")) == (None, [300, 0])
    assert "each user gets 7 days to respond, so the comparison begins in 5 days" in early["summary"]
    assert other["lift"]["estimate"] == pytest.approx(other["response_rate"] / control["response_rate"] - 1)
    assert other["lift"]["low"] < 0 < 4 < other["lift"]["high"]

    few = crowd(api, snapshots.db, "b", 20, 8, second_is_better)
    assert (few["verdict"], few["summary"].partition(" Keep it running")[0]) == (
        None,
        "No winner yet: among the 20 users who had 7 days to respond, the difference could still be chance."
        " It is too soon to count 300 more.",
    )

    found = crowd(api, snapshots.db, "c", 300, 7.01, second_is_better)
    control, other = found["variants"]
    rates = [variant["compared_responders"] / variant["compared_users"] for variant in found["variants"]]
    assert (found["verdict"], found["warnings"], control["lift"]) == ("whyrec", [], None)
    assert other["lift"]["estimate"] == pytest.approx(rates[1] / rates[0] - 1)
    assert 0 < other["lift"]["low"] < 4 < other["lift"]["high"]
    assert found["summary"].startswith(f"whyrec wins: {rates[1]:.1%} of its users responded within 7 days")
    assert found["days"][-1]["variants"][1]["lift"] == other["lift"]
    assert report(api, to=found["days"][1]["date"])["verdict"] == "whyrec"


def test_variant_whose_responses_merely_come_sooner_does_not_win(api, snapshots):
    def response(number, variant):
        return None if number % 2 else (6.5, 0)[variant]

    api.call("PUT", "/placements/home", {"variants": HALVES})
    crowd(api, snapshots.db, "old", 100, 8, response)
    found = crowd(api, snapshots.db, "new", 300, 3, response)
    control, other = found["variants"]
    assert other["response_rate"] > 2 * control["response_rate"]
    assert (found["verdict"], figures(found, "compared_users", "compared_responders")) == (None, [100, 50])
    assert other["lift"]["low"] < 0 < other["lift"]["high"]


def test_response_is_in_time_by_when_it_happened_whatever_its_key(api, snapshots):
    api.call("PUT", "/placements/home", {"variants": HALVES})
    now = time.time()
    for user_id, days_ago in (("late", 7.1), ("in time", 7.1), ("untimed", 7.2), ("too new", 6.9)):
        buffered = shown_earlier(api, days_ago * DAY, user_id, "tea")
        write_impressions(snapshots.db, [buffered])
        timestamp = {"in time": now - DAY, "untimed": None}.get(user_id, now)
        # The second takes a spare key, since the first has its time.
        api.like(user_id, "tea", timestamp=timestamp, event_id=f"{user_id} 1")
        named = buffered.impression.recommendation_id
        api.like(user_id, "tea", timestamp=timestamp, event_id=f"{user_id} 2", recommendation_id=named)
    assert figures(report(api), "responders", "compared_users", "compared_responders") == [4, 3, 1]


def test_summary_of_a_placement_with_no_variants_counts_its_users(api):
    api.post("/items", [{"item_id": "tea"}])
    api.call("PUT", "/placements/home", {})
    shown = show(api, "ann", "tea")
    assert report(api)["summary"].startswith("0 of 1 user responded. To learn what the lists add")
    show(api, "bob", "tea")
    api.like("ann", "tea", type="click", recommendation_id=shown)
    assert report(api)["summary"].startswith("1 of 2 users responded.")


def test_summary_says_why_no_user_will_be_compared(api, snapshots):
    api.call("PUT", "/placements/home", {"variants": HALVES})
    api.configure(attribution_days=90)
    assert "Set keep_impressions_days well above" in crowd(api, snapshots.db, "a", 9, 2, second_is_better)["summary"]
    api.call("PUT", "/placements/home", {})
    ended = report(api, to=report(api)["started_at"])
    assert "the experiment ended before any user had had 90 days" in ended["summary"]


def test_change_of_variants_starts_the_report_afresh_and_the_old_one_can_still_be_read(api):
    api.post("/items", [{"item_id": "tea"}])
    api.call("PUT", "/placements/home", {"variants": [{"name": "old", "share": 1}]})
    shown = show(api, "ann", "tea")
    api.call("PUT", "/placements/home", {"variants": HALVES})
    api.like("ann", "tea", type="click", recommendation_id=shown)
    new = report(api)
    assert [(variant["lists"], variant["events"]) for variant in new["variants"]] == [(0, {})] * 2
    [warning] = new["warnings"]
    old = report(api, to=warning.rpartition("to=")[2].rstrip("."))
    assert [(variant["name"], variant["events"]) for variant in old["variants"]] == [("old", {"click": 1})]
    assert (old["ended_at"], new["ended_at"]) == (new["started_at"], None)


def test_date_includes_its_whole_day_and_a_bad_period_is_refused(api, snapshots):
    api.call("PUT", "/placements/home", {})
    buffered = shown_earlier(api, 0, "ann", "tea")
    write_impressions(snapshots.db, [buffered])
    day = from_micros(buffered.impression.shown_at).date()
    assert counts(api, **{"from": day, "to": day}) == counts(api, to="9999-12-31") == (1, 1, {})
    assert counts(api, to=day - timedelta(1)) == counts(api, **{"from": day + timedelta(1)}) == (0, 0, {})
    assert "later than" in report(api, **{"from": day, "to": "2020-01-01"}, status=422)["detail"]
    report(api, to="yesterday", status=422)
    report(api, "cart", status=404)


def test_nothing_of_an_experiment_or_an_erasure_is_kept_past_its_time(api, snapshots):
    def rows():
        kept = tables.impressions, tables.exposures, tables.daily_lists, tables.credits, tables.departures
        with snapshots.db.read() as connection:
            return [connection.scalar(select(func.count()).where(t.c.dataset_id == dataset_id)) for t in kept]

    api.call("PUT", "/placements/home", {})
    dataset_id = get_dataset(snapshots.db, api.name).id
    buffered = shown_earlier(api, 89 * DAY, "ann", "tea")
    write_impressions(snapshots.db, [buffered])
    api.like("ann", "tea", recommendation_id=buffered.impression.recommendation_id)
    api.post("/merges", {"source": "visitor", "target": "ann"})
    api.delete("/placements/home")
    expire_records(snapshots.db)
    assert rows() == [1] * 5
    api.configure(keep_impressions_days=88)
    with snapshots.db.write() as connection:
        long_ago = (datetime.now(UTC) - timedelta(32)).timestamp()
        own = update(tables.departures).where(tables.departures.c.dataset_id == dataset_id)
        connection.execute(own.values(departed_at=long_ago))
    expire_records(snapshots.db)
    assert rows() == [0] * 5


def test_items_lists_and_responses_are_counted_in_the_background(api, snapshots):
    def responses():
        found = experiments.item_responses(dataset)
        return dict(zip(found.item_ids, zip(found.shown, found.responded, strict=True), strict=True))

    api.post("/items", [{"item_id": "tea"}, {"item_id": "jam"}])
    for name in ("home", "cart"):
        api.call("PUT", f"/placements/{name}", {})
    api.like("ann", "tea", type="click", recommendation_id=show(api, "ann", "tea", "jam"))
    api.like("ann", "tea", type="purchase")
    show(api, "bob", "tea", placement="cart")
    show(api, None, "tea")
    write_impressions(snapshots.db, [shown_earlier(api, 8 * DAY, "cy", "jam")])
    report(api)
    experiments = api.http.app.state.backend.experiments
    dataset = get_dataset(snapshots.db, api.name)
    assert wait_until(responses) == {"tea": (2, 1), "jam": (1, 0)}
