"""The lists that a shop gets with no setting and no request field."""

import random

import pytest

from tests.support.api import assert_adds_up, ids
from tests.support.shop import START

pytestmark = pytest.mark.one_database

DAY = 86_400
END = START + 200 * DAY
CONSUMABLES = [f"gas{number}" for number in range(4)]
DURABLES = [f"tent{number}" for number in range(20)]


def camping_events():
    """Each camper buys their gas about every thirty days, and now and then looks at a tent that they may buy later."""
    rng = random.Random(0)
    events = []
    for user in (f"u{number}" for number in range(120)):
        gas = rng.choice(CONSUMABLES)
        first = START + rng.randrange(30 * DAY)
        events += [(user, gas, "Purchase", first + 30 * DAY * month + rng.randrange(3 * DAY)) for month in range(6)]
        for tent in rng.sample(DURABLES, 4):
            time = rng.randrange(START, END - 20 * DAY)
            events.append((user, tent, "view", time))
            events += [(user, tent, "purchase", time + rng.randrange(DAY))] * (rng.random() < 0.5)
    return [dict(zip(("user_id", "item_id", "type", "timestamp"), event, strict=True)) for event in events]


@pytest.fixture(scope="module")
def camping(new_api):
    api = new_api()
    api.configure(schedule=None)
    api.post("/interactions", camping_events())
    api.record = api.train(measure=True)
    yield api
    api.delete()


def shopper(api, name, *events):
    """Each event is an item, a type, and the days before the end."""
    for item_id, kind, days in events:
        api.like(name, item_id, type=kind, timestamp=END - int(days * DAY))
    return api.top(name, k=100, at=END)


def test_gas_comes_back_a_bought_tent_does_not_and_a_viewed_one_stays(camping):
    listed = shopper(camping, "ann", ("gas1", "purchase", 30), ("tent1", "purchase", 30), ("tent2", "view", 0.01))
    assert set(listed[:2]) == {"gas1", "tent2"}
    assert "tent1" not in listed
    assert len(camping.top("ann", k=100, seen_types=["*"])) == len(listed) - 2
    for item in camping.recommend("ann", at=END, explain=True)["items"]:
        assert_adds_up(item)


def test_gas_is_offered_more_when_it_is_due_than_just_after_it_was_bought(camping):
    def score(name, days):
        shopper(camping, name, ("gas1", "purchase", days + 30), ("gas1", "purchase", days))
        return camping.recommend(name, at=END, candidates=["gas1"])["items"][0]["score"]

    assert score("due", 30) > score("stocked", 1) + 1


@pytest.mark.parametrize("strategy", ["similar", "bought-together"])
def test_gas_goes_with_a_tent_when_it_is_due_but_not_just_after_it_was_bought(camping, strategy):
    def is_listed(name, days, **fields):
        shopper(camping, name, ("gas1", "purchase", days))
        return "gas1" in camping.top(name, at=END, k=100, strategy=strategy, item_ids=["tent3"], **fields)

    assert is_listed("ran out", 30)
    assert not is_listed("just paid", 0.01)
    assert is_listed("just paid", 0.01, seen_types=[])


def test_the_record_says_what_was_decided(camping):
    assert camping.record["decisions"] == [
        "People come back to 4 of the 24 items, typically after 4 weeks, so lists may repeat those, and leave out the"
        " others that a user has had; what they only looked at stays in."
    ]
    assert camping.record["params"]["meaning_weights"] == {"look": 0.333, "purchase": 1}


@pytest.mark.parametrize(
    ("types", "is_listed"),
    [
        (["purchase", "refund"], True),
        (["purchase", "refund", "purchase"], False),
        (["view", "Not interested"], False),
        (["add_to_cart", "remove_from_cart"], True),
        (["view_item_list"], True),
    ],
    ids=str,
)
def test_where_a_user_stands_with_a_tent_decides_whether_it_is_listed(camping, types, is_listed):
    events = [("tent3", kind, 9 - step) for step, kind in enumerate(types)]
    assert ("tent3" in shopper(camping, "-".join(types), *events)) == is_listed


@pytest.mark.parametrize("kind", ["impression", "remove_from_cart", "refund", "dislike", "renew"])
def test_events_that_are_no_interest_make_no_trend_and_no_taste(camping, kind):
    before = camping.top(strategy="trending", k=100, at=END)
    for number in range(12):
        camping.like(f"{kind}{number}", before[-1], type=kind, timestamp=END)
    assert camping.top(strategy="trending", k=100, at=END) == before
    assert camping.recommend(f"{kind}0")["source"] == "popular"


def test_a_rated_item_never_returns_even_where_people_come_back_to_it(camping):
    camping.like("critic", "gas1", rating=5, timestamp=END - 30 * DAY)
    camping.like("critic", "gas2", type="review", timestamp=END - 30 * DAY)
    assert set(CONSUMABLES) - set(camping.top("critic", k=100)) == {"gas1", "gas2"}


def test_with_no_model_a_view_keeps_an_item_in_once_the_dataset_has_something_stronger(api):
    api.like("ann", "tent", type="view")
    assert api.top("ann") == []
    api.like("bob", "stove", type="purchase")
    assert (sorted(api.top("ann")), api.top("bob")) == (["stove", "tent"], ["tent"])


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("measure", [False, True])
def test_where_every_user_has_one_event_the_bestseller_leads_and_the_record_says_why(api, tmp_path, timed, measure):
    rng = random.Random(0)
    items = rng.choices([f"i{item}" for item in range(30)], [8] + [1] * 29, k=600)
    rows = [f"u{user},{item}" + f",{START + 600 * user}" * timed for user, item in enumerate(items)]
    file = "\n".join(["user_id,item_id" + ",timestamp" * timed, *rows])
    api.http.post(f"{api.root}/imports", content=file).raise_for_status()
    record = api.train(measure=measure)
    assert record["metrics"]["signals"] == ["trend"]
    assert "so lists hold" in record["decisions"][0]
    for user in [user for user, item in enumerate(items) if item != "i0"][:5]:
        reply = api.recommend(f"u{user}", explain=True)
        assert (reply["source"], ids(reply)[0]) == ("popular", "i0")
        assert " you " not in reply["items"][0]["explanation"]["summary"]
    assert api.get("/similar-items", item_id="i5")["source"] == "popular"


def test_two_spellings_of_one_type_cannot_be_given_different_settings(api):
    refusal = api.call("PATCH", "", {"event_weights": {"Add to cart": 2, "add_to_cart": 3}}, status=422)
    assert "'Add to cart' and 'add_to_cart' are one type" in refusal["detail"]


def test_a_setting_for_a_type_that_no_event_has_gets_a_warning(api):
    assert api.configure(event_weights={"purchse": 3, "VIEW": 1}, seen_types=["*"])["warnings"] == []
    for kind in ("purchase", "view"):
        api.like("ann", "tea", type=kind)
    expected = "event_weights: no event has the type 'purchse', so it changes nothing yet. Did you mean 'purchase'?"
    assert api.configure(schedule=None)["warnings"] == [expected]
