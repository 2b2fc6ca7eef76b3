"""Saving placements, and what their variants do to users and to model versions."""

from collections import Counter

import pytest

from store.domain.errors import NotFoundError
from store.sql.datasets import get_dataset
from tests.support.experiments import HALVES

USERS = [f"u{number}" for number in range(2000)]


def placement_in(http, api, name="home"):
    backend = http.app.state.backend
    return backend.experiments.placement(get_dataset(backend.db, api.name), name)


def variants_of_users(http, api):
    placement = placement_in(http, api)
    return [placement.assign(user_id).variant for user_id in USERS]


def test_placement_reads_back_as_it_was_given(api):
    body = {"request": {"k": 4, "filter": {"added": {"gte": "now-30d"}}}, "public": True, "variants": HALVES}
    assert api.call("PUT", "/placements/home", body) == api.get("/placements/home") == {"name": "home"} | body
    bare = {"name": "cart", "request": {}, "public": False, "variants": []}
    assert api.call("PUT", "/placements/cart", {}) == bare
    assert api.get("/placements") == {"placements": [bare, {"name": "home"} | body]}
    api.delete("/placements/home")
    api.get("/placements/home", status=404)
    api.delete("/placements/home", status=404)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"request": {"kk": 3}}, "kk"),
        ({"request": {"model_version": 1}}, "model_version"),
        ({"variants": [HALVES[0], HALVES[0]]}, "same name"),
        ({"variants": [HALVES[0], HALVES[1] | {"share": 0.4}]}, "add up to 0.9"),
        ({"variants": [{"name": "old", "share": 1, "request": {"model_version": 7}}]}, "model version 7"),
        ({"public": True, "request": {"fields": ["price", "*"]}}, "request.fields: anyone can read"),
        ({"public": True, "variants": [{"name": "a", "share": 1, "request": {"fields": ["*"]}}]}, "variants.0.request"),
    ],
)
def test_bad_placement_is_refused_with_its_cause(api, body, cause):
    assert cause in api.call("PUT", "/placements/home", body, status=422)["detail"]
    api.get(status=404)


def test_exclusions_of_placement_variant_and_request_add_up(api):
    api.post("/items", [{"item_id": name} for name in ("tea", "jam", "rye", "oats")])
    variants = [{"name": "only", "share": 1, "request": {"exclude": ["jam"]}}]
    api.call("PUT", "/placements/home", {"request": {"exclude": ["tea"]}, "variants": variants})
    assert api.top(placement="home", exclude=["rye"]) == ["oats"]
    assert api.top(placement="home", exclude=[]) == api.top(placement="home") == ["oats", "rye"]


def test_change_and_deletion_reach_another_process_at_once(api, other_app):
    with other_app() as other:
        for k in (3, 5):
            api.call("PUT", "/placements/home", {"request": {"k": k}, "variants": HALVES})
            assert placement_in(other, api).request.k == k
        assert variants_of_users(other, api) == variants_of_users(api.http, api)
        api.delete("/placements/home")
        with pytest.raises(NotFoundError):
            placement_in(other, api)


def test_users_are_dealt_by_the_shares(api):
    shares = {"a": 0.7, "paused": 0, "b": 0.2, "c": 0.1}
    api.call("PUT", "/placements/home", {"variants": [{"name": name, "share": part} for name, part in shares.items()]})
    counts = Counter(variants_of_users(api.http, api))
    assert {name: counts[name] / len(USERS) for name in shares} == pytest.approx(shares, abs=0.03)
    assert "paused" not in counts


def test_users_keep_their_variant_until_the_variants_change(api):
    api.call("PUT", "/placements/home", {"variants": HALVES})
    first = variants_of_users(api.http, api)
    respelt = [HALVES[0], HALVES[1] | {"request": {}}]
    api.call("PUT", "/placements/home", {"request": {"k": 3}, "public": True, "variants": respelt})
    assert variants_of_users(api.http, api) == first
    api.call("PUT", "/placements/home", {"variants": [HALVES[0], HALVES[1] | {"request": {"k": 3}}]})
    stayed = sum(map(str.__eq__, first, variants_of_users(api.http, api)))
    assert stayed / len(USERS) == pytest.approx(0.5, abs=0.05)


def test_version_is_not_pruned_while_a_variant_names_it(shop):
    def versions_after_training():
        shop.train()
        return [model["version"] for model in shop.get("/models")["models"]]

    shop.configure(keep_models=1)
    shop.call("PUT", "/placements/home", {"variants": [HALVES[0], HALVES[1] | {"request": {"model_version": 1}}]})
    assert versions_after_training() == [2, 1]
    shop.call("PUT", "/placements/home", {})
    assert versions_after_training() == [3]


def test_saving_warns_of_the_rules_that_no_item_can_pass_and_so_does_a_list(api):
    api.post("/items", [{"item_id": "mug", "features": {"price": 9.5, "brand": "Acme"}}])
    request = {"strategy": "similar", "filter": {"price": {"lt": "19,99"}, "brand": {"gt": 3}}}
    variants = [{"name": "a", "share": 0.5}, {"name": "b", "share": 0.5, "request": {"caps": {"brnad": 1}}}]
    warnings = api.call("PUT", "/placements/home", {"request": request, "variants": variants})["warnings"]
    assert warnings == [
        "request.filter: 'price' holds numbers, and '19,99' is text. Write a number with no quotes, such as 19.99.",
        "request.filter: no item has a number as its 'brand', so none is within the bounds.",
        "variants.1.request.caps: no item has the feature 'brnad'.",
    ]
    assert api.recommend(filter=request["filter"])["warnings"] == [
        each.removeprefix("request.") for each in warnings[:2]
    ]
    sound = {"filter": {"price": {"lt": {"item": 2}}, "brand": {"gte": "A"}}}
    assert "warnings" not in api.call("PUT", "/placements/home", {"request": sound})
