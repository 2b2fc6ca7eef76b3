"""Strategies, rules, audiences and exports through the client."""

import csv

import pytest


@pytest.fixture
def shop(client):
    client.add_items({"item_id": number, "features": {"size": number % 2}} for number in range(6))
    client.add_interactions({"user_id": user, "item_id": item} for user in range(6) for item in range(user + 1))
    return client


def test_rules_take_integer_ids_and_any_iterable(shop):
    pins = iter([{"item_id": 5, "position": 1}])
    reply = shop.recommend(item_ids={0}, pins=pins, caps={"size": 1}, fields=("size", "colour"))
    assert [(item.item_id, item.pinned, item.features) for item in reply.items] == [
        ("5", True, {"size": 1}),
        ("2", False, {"size": 0}),
    ]
    assert reply.warnings == ["fields: no item has the feature 'colour'."]
    assert [item.item_id for item in shop.similar_items(0, filter={"size": 1}, exclude=[1], offset=1).items] == ["5"]
    assert shop.similar_items(0, pins=[{"item_id": 5, "position": 1}], caps={"size": 1}).items[0].item_id == "5"
    assert [user.user_id for user in shop.audience(2).users] == ["0", "1"]
    with pytest.raises(TypeError, match="boost"):
        shop.recommend(boost=[])


def test_a_holdout_is_compared_by_revenue_and_a_variant_is_adopted(shop):
    variants = [
        {"name": "holdout", "share": 0.5, "request": {"k": 0}},
        {"name": "two", "share": 0.5, "request": {"k": 2}},
    ]
    assert shop.put_placement("cart", variants=variants, metric="revenue").metric == "revenue"
    report = shop.get_report("cart", currency="EUR", recount=True)
    assert (report.metric, report.currency, report.variants[0].revenue_per_user) == ("revenue", "EUR", 0)
    adopted = shop.adopt_variant("cart", "two")
    assert (adopted.request, adopted.variants) == ({"k": 2}, [])


def test_a_keyword_that_is_left_out_does_not_override_the_placement(shop, tmp_path):
    shop.put_placement("home", {"k": 2, "explain": True})
    reply = shop.recommend(0, placement="home")
    assert [bool(item.explanation) for item in reply.items] == [True, True]
    assert reply.recommendation_id
    (overridden,) = shop.recommend_batch([0], 3, placement="home", explain=False)
    assert [item.explanation for item in overridden.items] == [None] * 3
    shop.export_recommendations(tmp_path / "mail.csv", placement="home", user_ids=[1], fields=["size"])
    with (tmp_path / "mail.csv").open() as file:
        assert [(row["item_id"], row["size"]) for row in csv.DictReader(file)] == [("2", "0"), ("3", "1")]


def test_search_takes_a_query_with_facets_and_candidates_take_scores(client):
    client.add_items([{"item_id": number, "title": "Green tea", "features": {"brand": "Acme"}} for number in (1, 2)])
    found = client.recommend(query="tea", facets=["brand"], candidates={1: 0.5, 2: 3})
    assert ([item.item_id for item in found.items], found.facets) == (["2", "1"], {"brand": {"Acme": 2}})
