"""Whatever a summary says of other people can be counted again from the stored events."""

import gzip
import re
from collections import defaultdict
from datetime import UTC, datetime

import pytest

from store.domain.conditions import duration_seconds
from tests.support.api import assert_adds_up
from tests.support.shop import START
from whyrec.demo.shop import generate_shop

pytestmark = pytest.mark.one_database

TYPES = {"bought": "purchase", "viewed": "view", "added": "cart", "chose": None}
VERB = "|".join(TYPES)
CLAIMS = {
    "followed": re.compile(rf"[Pp]eople who ({VERB}) .*? (often )?({VERB}) this(?: to the cart)? later"),
    "together": re.compile(rf"people ({VERB}) this(?: to the cart)? together with"),
    "trending": re.compile(rf"trending: [\d,]+ people ({VERB}) it"),
    "popular": re.compile(rf"popular: [\d,]+ people ({VERB}) it"),
}


class Recount:
    """A plain count of a dataset's stored events."""

    def __init__(self, api):
        self.events = defaultdict(lambda: defaultdict(list))
        self.users = set()
        self.clock = 0
        self.checked = defaultdict(int)
        page = {"next_cursor": None}
        while page is not None:
            page = api.get(
                "/interactions", limit=1000, **({"cursor": page["next_cursor"]} if page["next_cursor"] else {})
            )
            for event in page["interactions"]:
                time = datetime.fromisoformat(event["timestamp"]).timestamp()
                self.events[event["item_id"], event["type"]][event["user_id"]].append((time, event["basket_id"]))
                self.users.add(event["user_id"])
                self.clock = max(self.clock, time)
            page = page if page["next_cursor"] else None

    def check(self, reply):
        assert reply["items"]
        for item in reply["items"]:
            assert_adds_up(item)
            summary, facts = item["explanation"]["summary"], item["explanation"]["facts"]
            assert len(re.findall(r"[Pp]eople", summary)) == len(facts), summary
            assert not re.search(r"you (\w+) it before, (and )?you \1 ", summary)
            for fact in facts:
                assert fact["users"] >= 3
                getattr(self, fact["kind"])(item["item_id"], fact, *CLAIMS[fact["kind"]].search(summary).groups())
                self.checked[fact["kind"]] += 1

    def had(self, item_id, verb):
        return self.events[item_id, TYPES[verb]]

    def followed(self, item_id, fact, first, often, then):
        earlier, later = self.had(fact["item_id"], first), self.had(item_id, then)
        users = sum(min(earlier[user])[0] < max(later[user])[0] for user in earlier.keys() & later.keys())
        assert (fact["users"], fact["of"]) == (users, len(earlier))
        assert users / len(earlier) >= max(2 * len(later) / len(self.users), 0.1 if often else 0)

    def together(self, item_id, fact, verb):
        first, second = self.had(fact["item_id"], verb), self.had(item_id, verb)

        def share_a_basket(user):
            pairs = ((one, other) for one in first[user] for other in second[user])
            return any(one[1] == other[1] and (one[1] or abs(one[0] - other[0]) <= 1800) for one, other in pairs)

        users = sum(map(share_a_basket, first.keys() & second.keys()))
        # Only so many lines of a long order are read.
        assert users / 2 <= fact["users"] <= users

    def trending(self, item_id, fact, verb):
        window = duration_seconds(fact["window"])
        ages = [self.clock - max(events)[0] for events in self.had(item_id, verb).values()]
        assert sum(age < 0.98 * window for age in ages) <= fact["users"] <= sum(age < window for age in ages)

    def popular(self, item_id, fact, verb):
        assert fact["users"] == len(self.had(item_id, verb))


def check_every_strategy(api, count):
    recount = Recount(api)
    items = sorted({item_id for item_id, _ in recount.events})
    for user_id, item_id in zip(sorted(recount.users)[:count], items[:: len(items) // count], strict=False):
        recount.check(api.recommend(user_id, explain=True))
        for strategy in ("similar", "bought-together"):
            recount.check(api.recommend(user_id, strategy=strategy, item_ids=[item_id], explain=True))
    for strategy in ("for-you", "trending", "new"):
        recount.check(api.recommend(strategy=strategy, k=40, explain=True))
    recount.check(api.recommend(strategy="trending", window="2d", k=40, explain=True))
    buyer = next(iter(recount.events[next(key for key in recount.events if key[1] in ("purchase", None))]))
    for strategy in ("buy-again", "recently-seen"):
        recount.check(api.recommend(buyer, strategy=strategy, explain=True))
    return recount.checked


@pytest.fixture(scope="module")
def demo(new_api):
    api = new_api()
    api.configure(schedule=None)
    for kind, records in generate_shop(datetime.fromtimestamp(START, UTC)).items():
        if records:
            api.post(
                f"/{kind.replace('_', '-')}", [each.model_dump(mode="json", exclude_none=True) for each in records]
            )
    api.train(rank=16)
    yield api
    api.delete()


def test_the_true_pair_is_told_with_its_count(demo):
    [item] = demo.recommend(history=["gas-stove-classic"], k=1, explain=True)["items"]
    assert item["explanation"]["summary"].startswith(
        "People who bought Trekking gas stove often bought this later (42 of 57)"
    )
    assert item["explanation"]["facts"][0] == {
        "kind": "followed",
        "item_id": "gas-stove-classic",
        "users": 42,
        "of": 57,
    }


def test_every_fact_of_the_generated_shop_holds_before_and_after_changes(demo):
    assert check_every_strategy(demo, 30).keys() == CLAIMS.keys()
    for number in range(1, 40, 3):
        demo.delete(f"/users/shopper-{number}")
        demo.delete("/interactions", user_id=f"shopper-{number + 1}", type="purchase")
        demo.like(f"shopper-{number + 2}", "tent-basic", "easel-basic", type="purchase", timestamp=START - number)
    demo.post("/merges", {"source": "shopper-50", "target": "shopper-51"})
    assert check_every_strategy(demo, 15).keys() == CLAIMS.keys()


@pytest.mark.parametrize("name", ["retail", "retailrocket"])
def test_every_fact_of_a_real_shop_holds(api, public_data, name):
    with gzip.open(public_data / "timed" / name / "interactions.csv.gz") as file:
        head = b"".join(line for _, line in zip(range(15_000), file, strict=False))
    api.configure(schedule=None)
    api.http.post(f"{api.root}/imports", content=head).raise_for_status()
    api.train(rank=16)
    assert sum(check_every_strategy(api, 20).values()) > 30


def summary_of(api, item_id, **body):
    [item] = api.recommend(candidates=[item_id], explain=True, **body)["items"]
    return item["explanation"]["summary"]


def test_a_count_leaves_out_refunds_and_ignored_users_and_two_users_are_no_claim(api):
    for user in "abcd":
        api.like(user, "tent", "pegs", type="purchase", timestamp=START)
    together = {"strategy": "bought-together", "item_ids": ["tent"]}
    assert summary_of(api, "pegs") == "Because it is popular: 4 people bought it."
    api.like("a", "pegs", type="refund", timestamp=START + 1)
    assert summary_of(api, "pegs", **together) == "3 people bought this together with tent."
    api.post("/users", [{"user_id": "b", "ignored": True}])
    assert summary_of(api, "pegs") == summary_of(api, "pegs", **together) == "More from the shop."


@pytest.mark.parametrize(("second", "verb"), [("view", "viewed"), ("cart", "considered"), ("play", "interacted with")])
def test_what_people_did_with_both_of_a_pair_is_told_by_a_verb_that_is_true_of_all_their_events(api, second, verb):
    for user in "abc":
        api.like(user, "tent", type="view", timestamp=START)
        api.like(user, "pegs", type=second, timestamp=START + 1)
    said = summary_of(api, "pegs", strategy="bought-together", item_ids=["tent"])
    assert said == f"3 people {verb} this together with tent."


def test_buyers_of_a_pair_are_all_counted_in_orders_of_hundreds_of_lines(api):
    for user in "abcdef":
        api.like(user, "tent", "pegs", *map(str, range(600)), type="purchase", basket_id=user, timestamp=START)
    api.like("g", "tent", "pegs", type="purchase", basket_id="g", timestamp=START)
    said = summary_of(api, "pegs", strategy="bought-together", item_ids=["tent"])
    assert said == "7 people bought this together with tent."


def test_a_refund_takes_an_item_out_of_its_own_order_and_not_out_of_a_later_one(api):
    for user in "abc":
        api.like(user, "tent", "pegs", type="purchase", basket_id=1, timestamp=START)
        api.like(user, "pegs", "rope", type="purchase", basket_id=2, timestamp=START + 9000)
        api.like(user, "pegs", type="refund", basket_id=1, timestamp=START + 18000)
    said = [summary_of(api, "pegs", strategy="bought-together", item_ids=[other]) for other in ("tent", "rope")]
    assert said == ["Because it is popular: 3 people bought it.", "3 people bought this together with rope."]


def test_a_count_has_no_event_after_the_time_of_the_request(api):
    api.like("a", "rope", type="purchase", timestamp=START)
    for number in range(5):
        api.like(number, "pegs", type="purchase", timestamp=START + number)
    assert summary_of(api, "pegs", at=START + 3) == "Because it is popular: 4 people bought it."


@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        ("Balcony tomato seeds", "Estate tomato seeds", "Because it is like Balcony tomato seeds."),
        (
            "Balcony tomato seeds",
            "Balcony watering can",
            "Described in some of the same words as Balcony tomato seeds.",
        ),
        ("Clay bowl", "Clay bowl", "Another item of this name."),
    ],
)
def test_an_item_is_like_another_only_if_most_of_their_titles_agree(api, first, second, said):
    api.post("/items", [{"item_id": f"i{place}", "title": title} for place, title in enumerate([first, second, "Axe"])])
    assert summary_of(api, "i1", strategy="similar", item_ids=["i0"]) == said


@pytest.mark.parametrize(
    ("kind", "said"),
    [("add_to_cart", "added it to the cart"), ("collect", "picked it up"), ("listen", "listened to it")],
)
def test_a_verb_of_several_words_goes_round_its_object(api, kind, said):
    api.configure(event_verbs={"collect": "picked up"})
    api.like("ann", "tea", type=kind)
    assert summary_of(api, "tea", user_id="ann", strategy="recently-seen") == f"Because you {said} earlier."


@pytest.mark.parametrize("strategy", ["for-you", "trending"])
def test_three_views_in_a_quiet_hour_make_no_trend_and_fifteen_do(demo, strategy):
    item_id = demo.top(strategy=strategy, k=200)[-5]
    quiet_hour = START + 8 * 3600

    def is_in_top_ten(viewers):
        for number in range(viewers):
            demo.like(f"{strategy}-{number}", item_id, type="view", timestamp=quiet_hour)
        return item_id in demo.top(strategy=strategy)

    assert (is_in_top_ten(3), is_in_top_ten(15)) == (False, True)
