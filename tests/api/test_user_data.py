"""All that is held on one person comes in one call."""

from store.impressions import user_data
from tests.support.experiments import show
from tests.support.privacy import key_of

ANN = 'ann "/\n<b>'


def test_it_has_every_part_over_many_pages_and_nothing_of_others(api, monkeypatch):
    monkeypatch.setattr(user_data, "ROWS_PER_PAGE", 2)
    api.post("/items", [{"item_id": "tea", "title": "Green tea"}])
    api.call("PUT", "/placements/home", {"variants": [{"name": "only", "share": 1}]})
    api.post("/users", [{"user_id": ANN, "features": {"age": 31}}])
    api.like(ANN, *"abcd")
    api.like("bob", "z")
    api.post("/user-edges", [{"source": ANN, "target": friend} for friend in ("aa", "cy", "di")])
    visitors = ["anon:1", "anon:2", "anon:3"]
    shown = [show(api, user_id, "tea") for user_id in (*visitors, ANN)]
    show(api, "bob", "tea")
    for visitor in visitors:
        api.post("/merges", {"source": visitor, "target": ANN})
    shown.append(api.recommend(ANN, placement="home", query="green")["recommendation_id"])

    data = api.get("/user-data", user_id=ANN)
    assert data["user"] == {"user_id": ANN, "ignored": False, "features": {"age": 31}}
    assert data["interactions"] == api.get("/interactions", user_id=ANN)["interactions"]
    assert (len(data["interactions"]), len(data["edges"]), data["merged_ids"]) == (4, 3, visitors)
    assert [each["recommendation_id"] for each in data["impressions"]] == shown
    last = data["impressions"][-1]
    assert (last["placement"], last["variant"], last["item_ids"], last["query"]) == ("home", "only", ["tea"], "green")
    assert "bob" not in str(data)
    merged = api.get("/user-data", user_id="anon:1")
    assert (merged["merged_into"], merged["interactions"], merged["impressions"]) == (ANN, [], [])


def test_someone_who_was_only_shown_a_list_has_data_until_they_are_erased(api):
    api.post("/items", [{"item_id": "tea"}])
    api.call("PUT", "/placements/home", {})
    show(api, "ann", "tea")
    api.delete("/placements/home")
    data = api.get("/user-data", user_id="ann")
    assert (data["user"], [each["placement"] for each in data["impressions"]]) == (None, [None])
    assert api.http.get(f"{api.root}/user-data?user_id=ann", headers=key_of(api, "public")[1]).status_code == 403
    api.delete("/users/ann")
    api.get("/user-data", user_id="ann", status=404)
    api.get("/user-data", status=422)
