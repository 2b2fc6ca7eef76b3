"""What each strategy lists and says, with and without a model, and the audience of an item."""

import time
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from service.recommender import audiences
from service.recommender.options import RankingOptions
from service.recommender.pipeline import recommend
from service.recommender.rules import exploration
from solver.scoring.query import Query
from tests.support.api import ids
from tests.support.shop import START, USERS, aisle_of, records, timed_events

DAY = 86_400


def summaries(reply):
    return [item["explanation"]["summary"] for item in reply["items"]]


def together(api, *cart, **options):
    return api.recommend(strategy="bought-together", item_ids=cart, explain=True, **options)


@pytest.fixture
def grocer(api):
    """Everyone buys milk, a day before the rest. Pasta goes with sauce, and with eggs it goes with bacon."""
    api.configure(schedule=None)
    orders = [["pasta", "sauce"]] * 4 + [["pasta", "eggs", "bacon"]] * 2 + [["eggs", "flour"]] * 3
    for number, order in enumerate(orders):
        api.like(f"u{number}", "milk", type="purchase", timestamp=START)
        api.like(f"u{number}", *order, type="purchase", timestamp=START + DAY)
    return api


def test_bought_together_is_for_a_product_or_a_whole_cart(grocer):
    assert ids(together(grocer, "pasta"))[0] == "sauce"
    assert ids(together(grocer, "eggs"))[0] == "flour"
    cart = together(grocer, "pasta", "eggs")
    assert ids(cart) == ["bacon", "sauce", "flour", "milk"]
    assert summaries(cart)[1] == "4 people bought this together with pasta."
    assert summaries(cart)[0] == summaries(cart)[3] == "More from the shop."
    assert ids(together(grocer, "pasta", at=START + 1))[0] == "milk"


def test_a_basket_id_outranks_closeness_in_time_and_needs_no_time(api):
    api.like("u", "tent", "soap", basket_id="1", timestamp=START)
    api.like("u", "pegs", basket_id="1", timestamp=START + 5 * DAY)
    api.like("u", "bread", basket_id="2", timestamp=START)
    rows = "user_id,item_id,basket_id\nv,tent,3\nv,stove,3\nv,jam,4\n"
    assert api.http.post(f"{api.root}/imports", content=rows).is_success
    reply = together(api, "tent", k=3)
    assert sorted(ids(reply)) == ["pegs", "soap", "stove"]


def test_baskets_follow_every_write_and_neither_views_nor_a_robot_outweigh_purchases(grocer, other_app):
    with other_app() as http:
        other = type(grocer)(http, name=grocer.name)
        assert ids(together(other, "pasta"))[0] == "sauce"
        robot = [
            {"user_id": "robot", "item_id": item, "type": "view", "timestamp": START + DAY * day}
            for day in range(2, 200)
            for item in ("pasta", "spam")
        ]
        grocer.post("/interactions", robot)
        assert ids(together(other, "pasta")).index("spam") == 3
        grocer.delete("/users/u0")
        for user in ("u1", "u2", "u3"):
            grocer.delete("/interactions", user_id=user, item_id="sauce")
        assert ids(together(other, "pasta")).index("spam") == 2


def test_the_views_of_a_trained_model_follow_the_log_of_changes(shop):
    assert "fresh" not in shop.top(strategy="new") + ids(together(shop, "i1"))
    shop.post("/items", [{"item_id": "fresh"}])
    for user in ("a", "b"):
        shop.like(user, "i1", "fresh", type="purchase")
    assert shop.top(strategy="new", k=1) == ids(together(shop, "i1", k=1)) == ["fresh"]
    shop.delete("/users/a")
    shop.delete("/interactions", user_id="b", item_id="i1")
    assert "fresh" not in ids(together(shop, "i1"))


def test_similar_before_any_model_goes_by_text_and_by_who_had_both(api):
    titles = {"kettle": "Red steel kettle", "teapot": "Red steel teapot", "hammer": "Claw hammer", "nails": "Nails"}
    api.post("/items", [{"item_id": name, "title": title} for name, title in titles.items()])
    api.like("u", "hammer", timestamp=START)
    api.like("u", "nails", timestamp=START + 9 * DAY)
    said = [api.recommend(strategy="similar", item_ids=[name], k=1, explain=True) for name in ("kettle", "hammer")]
    assert [(ids(reply), summaries(reply)) for reply in said] == [
        (["teapot"], ["Because it is like Red steel kettle."]),
        (["nails"], ["Related to Claw hammer."]),
    ]


def test_similar_ranks_as_the_route_for_similar_items_does(shared_shop):
    assert shared_shop.top(strategy="similar", item_ids=["i5"]) == ids(shared_shop.get("/similar-items", item_id="i5"))
    both = shared_shop.top(strategy="similar", item_ids=["i4", "i5"], k=30)
    assert set(map(aisle_of, both)) == {aisle_of("i4"), aisle_of("i5")}


def test_a_product_that_is_not_known_yet_gets_popular_items_and_a_warning(shared_shop):
    for strategy in ("similar", "bought-together"):
        reply = shared_shop.recommend(strategy=strategy, item_ids=["unheard of"])
        assert (ids(reply), reply["source"]) == (shared_shop.top(), "popular")
        assert reply["warnings"] == ["item_ids: there is no item 'unheard of'."]


@pytest.mark.parametrize("model", [None, {}, {"use_time": False}])
def test_trending_counts_users_lately_or_within_a_window(api, model):
    api.configure(schedule=None)
    counts = {"classic": (20, 90 * DAY), "last-week": (8, 5 * DAY), "today": (6, 3600), "just-now": (1, 0)}
    events = [
        {"user_id": f"u{user}", "item_id": item, "timestamp": START - age - 700 * repeat}
        for item, (users, age) in counts.items()
        for user in range(users)
        for repeat in range(9 if item == "just-now" else 1)
    ]
    api.post("/interactions", events)
    if model is not None:
        api.train(**model)
    assert api.top(strategy="trending")[0] == "today"
    assert api.top(strategy="trending", window="1y")[:2] == ["classic", "last-week"]
    assert api.top(strategy="trending", window="7d")[:2] == ["last-week", "today"]
    day = api.recommend(strategy="trending", window="24h", explain=True)
    assert summaries(day)[:3] == [
        "Because it is trending: 6 people chose it in the last 24 hours.",
        "More to see.",
        "More to see.",
    ]
    api.post("/interactions", [{"user_id": f"n{user}", "item_id": "hit", "timestamp": START} for user in range(7)])
    assert api.top(strategy="trending", window="24h")[0] == "hit"


def test_new_goes_by_a_date_feature_or_else_by_the_first_write_or_event(api):
    now = time.time()
    api.post("/items", [{"item_id": "dated", "features": {"Date added": "2020-05-01"}}, {"item_id": "listed"}])
    api.like("u", "old", timestamp=now - 30 * DAY)
    api.like("u", "old", "recent", timestamp=now - 2 * DAY)
    assert api.http.post(f"{api.root}/imports?kind=items", content="item_id,title\nimported,Imported\n").is_success
    api.post("/items", [{"item_id": "old", "title": "A new title makes nothing new"}])
    reply = api.recommend(strategy="new", explain=True)
    assert ids(reply) == ["imported", "listed", "recent", "old", "dated"]
    assert summaries(reply)[-1] == "Added on 1 May 2020."
    assert api.top(strategy="new", window="7d") == ["imported", "listed", "recent"]
    assert api.top("u", strategy="new", window="7d") == ["imported", "listed"]


def test_buy_again_lists_what_was_bought_and_recently_seen_all_that_was_not_disliked(api):
    api.like("other", "unseen")
    for week in range(3):
        api.like("u", "coffee", type="purchase", timestamp=START + 7 * DAY * week)
    api.like("u", "kettle", type="purchase", timestamp=START + 15 * DAY)
    api.like("u", "lamp", type="view", timestamp=START + 16 * DAY)
    api.like("u", "spam", type="dislike", timestamp=START + 17 * DAY)
    again = api.recommend("u", strategy="buy-again", explain=True)
    assert ids(again) == ["coffee", "kettle"]
    assert summaries(again) == ["Because you bought it 3 times.", "Because you bought it before."]
    seen = api.recommend("u", strategy="recently-seen", explain=True)
    assert ids(seen) == ["lamp", "kettle", "coffee"]
    assert summaries(seen)[0] == "Because you viewed it earlier."
    assert api.top("u", strategy="recently-seen", history=["coffee"], item_ids=["lamp"]) == ["coffee", "kettle"]
    assert api.top("stranger", strategy="buy-again") == api.top(strategy="recently-seen") == []


def test_an_audience_is_the_best_of_every_user_as_they_are_now(shop, monkeypatch):
    monkeypatch.setattr(audiences, "USERS_PER_PAGE", 50)
    shop.like("newcomer", *(f"i{item}" for item in range(4, 80, 4)))
    shop.like("hater", "i0", weight=-1)
    shop.delete("/users/u4")
    have = {event["user_id"] for event in shop.get("/interactions", item_id="i0", limit=1000)["interactions"]}
    others = sorted({"newcomer", *(f"u{user}" for user in range(USERS))} - have - {"u4"})
    scores = shop.post("/predictions", [{"user_id": user, "item_id": "i0"} for user in others])["scores"]
    expected = sorted(zip(others, scores, strict=True), key=lambda pair: -pair[1])
    found = shop.get("/audiences", item_id="i0", k=1000)["users"]
    assert [(user["user_id"], user["score"]) for user in found] == expected
    assert shop.get("/audiences", item_id="i0", k=3)["users"] == found[:3]
    shop.get("/audiences", item_id="unheard of", status=404)


@pytest.mark.parametrize("timed", [False, pytest.param(True, marks=pytest.mark.one_database)])
def test_an_audience_among_many_has_exact_scores_and_the_best_though_few_are_scored(api, monkeypatch, timed):
    api.post("/interactions", timed_events(200) if timed else records()["interactions"])
    api.train()
    api.like("newcomer", "i73", "i76", "i72", type="view")
    everyone = {user["user_id"]: user["score"] for user in api.get("/audiences", item_id="i0", k=1000)["users"]}
    scored = []
    exact_scores = audiences.exact_scores
    monkeypatch.setattr(audiences, "exact_scores", lambda *given: scored.extend(given[1]) or exact_scores(*given))
    monkeypatch.setattr(audiences, "LEAST_SCORED", 40)
    found = api.get("/audiences", item_id="i0", k=5)["users"]
    assert len(set(scored)) == len(scored) == 40
    assert [user["user_id"] for user in found] == list(everyone)[:5]
    assert [user["score"] for user in found] == pytest.approx(list(everyone.values())[:5])


def test_someone_who_only_viewed_an_item_is_in_its_audience_unless_views_count_as_seen(api):
    api.like("viewer", "a", type="view")
    api.like("buyer", "a", type="purchase")
    assert [user["user_id"] for user in api.get("/audiences", item_id="a")["users"]] == ["viewer"]
    api.configure(seen_types=["*"])
    assert api.get("/audiences", item_id="a")["users"] == []


def test_exploration_takes_its_share_within_the_rules(shared_shop):
    rules = {"filter": {"price": {"lt": 60}}, "caps": {"aisle": 4}, "pins": [{"item_id": "i7", "position": 2}]}
    plain = shared_shop.top("u1", **rules)
    allowed = set(shared_shop.top("u1", filter=rules["filter"], k=100))
    explored = set()
    for _ in range(20):
        reply = shared_shop.recommend("u1", explore=0.3, explain=True, **rules)
        marked = [item for item in reply["items"] if item.get("explored")]
        assert [item["item_id"] for item in reply["items"] if item not in marked] == plain[:7]
        assert len(set(ids(reply))) == 10
        assert max(Counter(map(aisle_of, ids(reply))).values()) <= 4
        assert all("explored" in item["explanation"]["summary"] for item in marked)
        explored |= {item["item_id"] for item in marked}
    assert len(explored) > 10
    assert explored <= allowed


def test_exploration_favours_new_items_and_those_that_get_responses(shop, monkeypatch):
    monkeypatch.setattr(exploration, "random", np.random.default_rng(0))
    names = ["liked", "ignored", "untried", "well-shown"]
    shop.post("/items", [{"item_id": name} for name in names])
    responses = SimpleNamespace(
        item_ids=["liked", "ignored", "well-shown", "i0", "deleted"],
        shown=np.array([60, 300, 5000, 50_000, 9]),
        responded=np.array([9, 0, 1500, 1000, 9]),
    )
    context = shop.http.app.state.backend.context(shop.name)
    options = RankingOptions(explore=0.25, responses=responses)
    lists = [recommend(context, Query(None), options)["items"] for _ in range(200)]
    turns = Counter(item["item_id"] for items in lists for item in items if item.get("explored"))
    assert 470 < turns.total() < 530
    assert turns["liked"] > 2 * turns["untried"] > 4 * turns.total() / 84
    assert turns["ignored"] == turns["well-shown"] == 0
