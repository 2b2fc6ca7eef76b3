"""What may be listed: items within their dates, and where the catalogue is nearly whole, only those that it has."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from service.recommender import context

NOW = datetime.now(UTC)


def in_days(days):
    return (NOW + timedelta(days=days)).isoformat()


def known_items(api):
    return next(check for check in api.get("/data-checks")["checks"] if check["name"] == "known_items")


def sell(api, described, strays):
    api.configure(schedule=None)
    api.post("/items", [{"item_id": f"i{number}", "title": "Mug"} for number in range(described)])
    for user in range(8):
        api.like(f"u{user}", *(f"i{number}" for number in range(user % 2, described, 2)), *strays, type="purchase")


def test_an_item_is_listed_between_its_dates_with_no_write_in_between(api, monkeypatch):
    dates = {"available_from": in_days(1), "available_until": in_days(2)}
    api.post("/items", [{"item_id": "always"}, {"item_id": "tomorrow"} | dates])
    pins = [{"item_id": "tomorrow", "position": 1}]
    assert api.top(pins=pins) == ["always"]
    assert api.top(at=in_days(1.5)) == ["always", "tomorrow"]

    for days, listed in (1, ["always", "tomorrow"]), (2, ["always"]):
        moment = NOW + timedelta(days=days, milliseconds=1)
        monkeypatch.setattr(context, "time", SimpleNamespace(time=moment.timestamp))
        assert api.top() == listed


def test_dates_are_kept_until_null_removes_them(api):
    api.post("/items", [{"item_id": "old", "available_until": "2020-01-01T00:00:00Z", "parent_id": "p"}])
    api.post("/items", [{"item_id": "old", "title": "Old"}])
    assert api.get("/items/old")["available_until"] == "2020-01-01T00:00:00Z"
    assert api.top() == []

    api.post("/items", [{"item_id": "old", "available_until": None, "parent_id": None}])
    assert api.get("/items/old").keys().isdisjoint(["available_until", "parent_id"])
    assert api.top() == ["old"]


def test_dates_in_the_wrong_order_are_refused(api):
    dates = {"available_from": in_days(2), "available_until": in_days(1)}

    assert "later than available_from" in str(api.post("/items", [{"item_id": "x"} | dates], status=422))


@pytest.mark.parametrize("trained", [False, True])
def test_an_id_that_only_events_know_is_not_listed_until_it_is_described(api, trained):
    sell(api, 20, ["SHIPPING"])
    if trained:
        api.train()
    api.like("u1", "i2O", type="purchase")

    assert len(api.top(k=50)) == 20
    assert "SHIPPING" not in api.top("u1", strategy="buy-again", k=50)
    check = known_items(api)
    assert not check["passed"]
    assert "“SHIPPING”, “i2O”" in check["finding"]

    api.post("/items", [{"item_id": "i2O"}])
    assert "i2O" in api.top(k=50)


def test_a_title_from_a_file_of_orders_does_not_put_an_id_in_the_catalogue(api):
    orders = "user_id,item_id,title\nann,gone,A past product\n"
    assert api.http.post(f"{api.root}/imports", content=orders, params={"kind": "interactions"}).is_success
    api.like("ann", "new")
    assert api.top() == ["gone", "new"]

    sell(api, 20, [])
    assert {"gone", "new"}.isdisjoint(api.top(k=50))


@pytest.mark.parametrize("described", [0, 4])
def test_without_a_nearly_whole_catalogue_every_id_is_listed(api, described):
    sell(api, described, ["a", "b", "c"])

    assert len(api.top(k=50)) == described + 3
    assert "can still be recommended" in known_items(api)["advice"]


def test_a_catalogue_in_other_ids_than_the_events_hides_nothing_that_sells(api):
    api.post("/items", [{"item_id": f"sku{number}", "title": "Mug"} for number in range(50)])
    api.like("ann", "1", "2")

    assert api.top(k=2) == ["1", "2"]


@pytest.mark.parametrize("record", [{"available": False}, {"hidden": True}, {"parent_id": "one"}])
def test_to_say_what_is_off_sale_or_what_belongs_together_makes_no_catalogue(api, record):
    orders = "user_id,item_id,title\n" + "".join(f"ann,i{number},Mug\n" for number in range(10))
    if "parent_id" in record:
        api.like("ann", *(f"i{number}" for number in range(10)))
    else:
        assert api.http.post(f"{api.root}/imports", content=orders, params={"kind": "interactions"}).is_success
    api.post("/items", [{"item_id": f"i{number}"} | record for number in range(9)])

    assert "i9" in api.top()
