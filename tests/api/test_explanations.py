"""Explanations are true to the scores."""

import pytest

from service.recommender.explanations.claims import Clause
from service.recommender.explanations.summaries import because
from tests.support.api import assert_adds_up
from tests.support.shop import ITEMS, USERS

pytestmark = pytest.mark.one_database


def terms(explained, kind):
    return {term["id"]: term["contribution"] for term in explained["explanation"]["evidence"] if term["kind"] == kind}


def test_explanation_adds_up_right_after_a_new_event_and_names_it(shop):
    shop.like("u0", "i1", weight=3)
    items = shop.recommend("u0", k=ITEMS, include_seen=True, explain=True, max_evidence=100)["items"]
    assert len(items) == ITEMS
    for item in items:
        assert_adds_up(item)
        assert "i1" in terms(item, "item")


def test_evidence_names_history_friends_and_features(api):
    api.configure(name_friends=True)
    api.add_shop().train(user_graph_weight=0.5, user_feature_weight=1)
    explained = api.get("/explanations", user_id="u8", item_id="i0", max_evidence=100)
    history = {event["item_id"] for event in api.get("/interactions", user_id="u8")["interactions"]}
    assert set(terms(explained, "item")) == history
    assert set(terms(explained, "friend")) == {"u0", "u4", "u12", "u16"}
    assert set(terms(explained, "feature")) == {"club=tea", "age=28"}


@pytest.mark.parametrize("most", [0, 1, 3])
def test_smaller_terms_fold_into_other(shared_shop, most):
    full, short = (shared_shop.get("/explanations", user_id="u0", item_id="i1", max_evidence=n) for n in (100, most))
    by_size = sorted(full["explanation"]["evidence"], key=lambda term: -abs(term["contribution"]))
    *listed, other = short["explanation"]["evidence"]
    assert (listed, other["kind"]) == (by_size[:most], "other")
    assert short["explanation"]["summary"] == full["explanation"]["summary"]
    assert_adds_up(short)


def test_summary_leads_with_the_largest_term_in_favour_and_names_none_against(shared_shop):
    items = shared_shop.recommend(history=["i0", "i1", "i4"], k=ITEMS, explain=True)["items"]
    assert len(items) == ITEMS - 3
    assert items[0]["score"] > 0 > items[-1]["score"]
    assert min(terms(items[-1], "item").values()) < 0 < max(terms(items[0], "item").values())
    for item in items:
        summary = item["explanation"]["summary"]
        by_item = terms(item, "item")
        named = [word.strip(",;.") for word in summary.split() if word[0].isdigit()]
        assert all(by_item[f"i{number}"] > 0 for number in named)
        if max(by_item.values()) > 0:
            assert f"i{named[0]}" == max(by_item, key=by_item.get)
        assert summary.startswith("Because") == bool(named)


def test_named_features_make_the_groups_and_a_change_moves_a_row_at_once(api):
    api.add_shop().train(user_groups="club", item_groups="aisle")
    before = api.get("/explanations", user_id="u0", item_id="i0")
    api.post("/items", [{"item_id": "i0", "features": {"aisle": "toys"}}])
    after = api.get("/explanations", user_id="u0", item_id="i0")
    assert before["explanation"]["groups"] == {"user": "club: tea", "item": "aisle: tea"}
    assert after["explanation"]["groups"]["item"] == "aisle: toys"
    assert (
        before["explanation"]["components"]["group_affinity"] > 0 > after["explanation"]["components"]["group_affinity"]
    )
    assert_adds_up(after)


@pytest.mark.parametrize(
    ("clauses", "sentence"),
    [
        (["it is new"], "Because it is new."),
        (["you liked A, B and C", "it is new"], "Because you liked A, B and C, and it is new."),
        (["you liked A", "you saw B", "it is new"], "Because you liked A, you saw B, and it is new."),
        (["you liked A, B and C", "you saw D", "it is new"], "Because you liked A, B and C; you saw D; and it is new."),
    ],
)
def test_reasons_are_joined_as_a_list(clauses, sentence):
    assert because([Clause(text) for text in clauses]) == sentence


def test_summary_credits_the_group_where_the_baseline_is_that_of_a_group(api):
    api.add_shop(rated=True).train("omic", user_groups="club", item_groups="aisle")
    (item,) = api.recommend(features={"club": "tea"}, candidates=["i0"], explain=True)["items"]
    assert item["explanation"]["summary"] == "Because it suits your group (club: tea)."


def test_affinity_table_holds_the_group_affinity_of_its_members(api):
    version = api.add_shop().train(user_groups="club", item_groups="aisle")["version"]
    table = api.get(f"/models/{version}/affinities")
    explanation = api.get("/explanations", user_id="u1", item_id="i2")["explanation"]
    row = table["user_groups"].index({"label": "club: tools", "size": USERS // 4})
    column = table["item_groups"].index({"label": "aisle: toys", "size": ITEMS // 4})
    assert table["affinities"][row][column] == pytest.approx(explanation["components"]["group_affinity"])
    assert [values.index(max(values)) for values in table["affinities"]] == [0, 1, 2, 3]


def test_groups_are_named_for_typical_features_or_else_for_items_that_are_not_hidden(shared_shop, api):
    assert "aisle: tea" in shared_shop.get("/explanations", user_id="u0", item_id="i0")["explanation"]["groups"]["item"]
    for user in range(40):
        api.like(f"u{user}", *(f"i{item}" for item in range(user % 2, 40, 2) if (item * 7 + user) % 5))
    api.train()
    name = api.get("/explanations", user_id="u0", item_id="i0")["explanation"]["groups"]["item"]
    api.post("/items", [{"item_id": name.removeprefix("items like "), "hidden": True}])
    renamed = api.get("/explanations", user_id="u0", item_id="i0")["explanation"]["groups"]["item"]
    assert name.startswith("items like i")
    assert renamed != name


def test_unknown_user_is_explained_by_popularity_and_an_unknown_item_is_not_found(shared_shop):
    explained = shared_shop.get("/explanations", user_id="stranger", item_id="i0")
    fans = len(shared_shop.get("/interactions", item_id="i0")["interactions"])
    assert (explained["source"], explained["score"]) == ("popular", pytest.approx(fans / USERS))
    assert_adds_up(explained)
    assert "nothing" in shared_shop.get("/explanations", user_id="u0", item_id="nothing", status=404)["detail"]
