"""What a search learns from the events that carry a query."""

import pytest

from tests.support.api import Api
from tests.support.pages import caller


@pytest.fixture
def furniture(api):
    titles = {"plain": "Sofa", "corner": "Large grey corner sofa", "couch": "Velvet couch", "lamp": "Lamp"}
    api.configure(schedule=None)
    api.post("/items", [{"item_id": item_id, "title": title} for item_id, title in titles.items()])
    return api


def choose(api, item_id, users, query="sofa", **fields):
    events = [{"user_id": user, "item_id": item_id, "type": "click", "query": query} | fields for user in users]
    api.post("/interactions", events)


def relevance(api, query="sofa"):
    items = api.recommend(query=query, explain=True)["items"]
    return {item["item_id"]: item["explanation"]["signals"]["query"] for item in items}


def test_what_several_people_chose_rises_at_once_and_is_found_without_the_words(furniture, other_app):
    before = relevance(furniture)
    assert before["plain"] > before["corner"]
    choose(furniture, "corner", "abcd", "Sofas ")
    choose(furniture, "couch", "efg")
    after = relevance(furniture)
    assert min(after["corner"], after["couch"]) > after["plain"] == before["plain"]
    assert relevance(furniture, "grey sofa").keys() == before.keys()
    couch = next(
        item for item in furniture.recommend(query="sofa", explain=True)["items"] if item["item_id"] == "couch"
    )
    assert couch["explanation"]["summary"].startswith("3 people chose it after the same search")
    assert couch["explanation"]["facts"][0] == {"kind": "searched", "users": 3}
    with other_app() as http:
        assert relevance(Api(http, name=furniture.name)) == pytest.approx(after)


def test_one_visitor_changes_nothing(furniture):
    before = relevance(furniture)
    for item_id in "corner", "lamp":
        events = [{"type": "purchase", "query": "sofa", "timestamp": 1_700_000_000 + second} for second in range(50)]
        furniture.post("/interactions", [event | {"user_id": "spammer", "item_id": item_id} for event in events])
    assert relevance(furniture) == before


@pytest.mark.one_database
def test_many_visitors_of_one_address_are_one_and_a_later_choice_does_not_count_earlier(furniture):
    before = relevance(furniture)
    page = caller(furniture.http, furniture, furniture.post("/keys", {"role": "public"})["key"], None, "127.0.0.1")
    choose(page, "lamp", [f"anon:{letter * 22}" for letter in "abcde"])
    assert relevance(furniture) == before
    choose(furniture, "couch", "abc")
    assert "couch" in furniture.top(query="sofa")
    assert "couch" not in furniture.top(query="sofa", at=1_700_000_000)


def test_ignored_erased_and_disappointed_users_teach_nothing(furniture):
    before = relevance(furniture)
    choose(furniture, "corner", "abcde")
    gains = [relevance(furniture)["corner"]]
    for undo in (
        lambda: furniture.post("/users", [{"user_id": "a", "ignored": True}]),
        lambda: furniture.delete("/users/b"),
        lambda: furniture.like("c", "corner", type="dislike"),
        lambda: furniture.post("/merges", {"source": "d", "target": "e"}),
    ):
        undo()
        gains.append(relevance(furniture)["corner"])
    assert gains == sorted(set(gains), reverse=True)
    assert relevance(furniture) == before


@pytest.mark.one_database
def test_a_purchase_counts_for_more_than_a_click_and_an_old_choice_for_less(furniture):
    before = relevance(furniture)
    choose(furniture, "corner", "ab")
    choose(furniture, "plain", "cd")
    for user_id in "ab":
        furniture.like(user_id, "corner", type="purchase")
    choose(furniture, "couch", "efgh", timestamp=1_600_000_000)
    after = relevance(furniture)
    assert after["corner"] - before["corner"] > after["plain"] - before["plain"] > 0
    assert "couch" not in after
