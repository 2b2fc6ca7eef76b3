"""One address is one voice, and each of its visitors still has their own lists. Nothing is sent to the addresses."""

import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from sqlalchemy import select
from structlog.testing import capture_logs

from store.domain.dataset_settings import DAY
from store.sql.datasets import get_dataset
from store.sql.tables import voices
from tests.support.api import Api
from tests.support.pages import anonymous_id, caller, view
from tests.support.servers import wait_until
from tests.support.shop import successor, timed_events
from worker.loop import expire_records

ADMIN = "the-admin-key"
HOME = "192.0.2.1"
CLOUDFLARE = "172.70.1.1"


@pytest.fixture(scope="module")
def servers(other_app):
    """Two API processes."""
    with other_app(admin_key=ADMIN) as one, other_app(admin_key=ADMIN) as other:
        yield one, other


@pytest.fixture
def site(servers, api):
    """`visit` has a new anonymous visitor view some items, and returns their id."""
    api.post("/items", [{"item_id": name} for name in ("tea", "jam", "rye")])
    key = api.post("/keys", {"role": "public"})["key"]

    def page(address=HOME, server=0, token=None):
        return caller(servers[server], api, key, token, address)

    def visit(*item_ids, **where):
        visitor = anonymous_id()
        assert "warnings" not in page(**where).post("/interactions", [view(visitor, name) for name in item_ids])
        return visitor

    return SimpleNamespace(page=page, visit=visit)


def counted(api, item_id="tea"):
    """Return the users who count towards an item."""
    events = api.get("/interactions", item_id=item_id)["interactions"]
    return {event["user_id"] for event in events if not event["own_only"]}


def scores(api, user_id=None, **request):
    reply = api.recommend(user_id, k=100, **request)
    assert reply["items"]
    return pytest.approx({item["item_id"]: item["score"] for item in reply["items"]}, abs=1e-5)


@pytest.mark.one_database
def test_more_visitors_of_an_address_change_nobody_elses_lists_live_after_a_restart_or_by_training(
    site, shop, other_app
):
    def lists(api):
        about = {"item_ids": ["i1"], "strategy": "bought-together"}
        requests = [{}, {"history": ["i1"]}, {"strategy": "trending", "window": "1h"}, about]
        return [scores(api, "u1"), *(scores(api, **request) for request in requests)]

    site.visit("i1", "i40")
    shop.train()
    before = lists(shop)
    for number in range(5):
        site.visit("i1", "i40", server=number % 2)
    assert [each.expected for each in lists(shop)] == before
    with other_app() as restarted:
        assert [each.expected for each in lists(Api(restarted, name=shop.name))] == before
    shop.train()
    assert [each.expected for each in lists(shop)] == before
    site.visit("i1", "i40", address="192.0.2.2")
    assert lists(shop)[-1].expected != before[-1]


def test_one_address_cannot_own_a_trend_by_inventing_visitors(site, api):
    api.recommend(strategy="trending")
    for number in (2, 3):
        site.visit("tea", address=f"192.0.2.{number}")
    site.page().post("/interactions", [view(anonymous_id(), "rye") for _ in range(40)])
    assert len(api.get("/interactions", item_id="rye")["interactions"]) == 40
    assert api.top(strategy="trending", window="1h") == ["tea", "rye", "jam"]


def test_visitors_who_race_through_two_processes_share_one_voice_for_each_item(site, api):
    def visit(number):
        return site.visit(*["tea", "jam", "rye"][:: (-1) ** number], server=number % 2)

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(visit, range(12)))) == 12
    assert [len(counted(api, name)) for name in ("tea", "jam", "rye")] == [1, 1, 1]


@pytest.mark.one_database
@pytest.mark.parametrize("quiet_days", [0, 10])
def test_twentieth_visitors_lists_follow_their_views(site, api, monkeypatch, quiet_days):
    api.configure(schedule=None)
    api.post("/interactions", timed_events())
    with monkeypatch.context() as patch:
        earlier = SimpleNamespace(time_ns=lambda: time.time_ns() - quiet_days * DAY * 10**9)
        patch.setattr("store.writing.deliveries.time", earlier)
        site.page().post("/interactions", [view(anonymous_id(), name) for name in ("i1", "i2") for _ in range(19)])
    api.train()
    visitor = site.visit("i1", "i2")
    assert visitor not in counted(api, "i1") | counted(api, "i2")
    assert api.top(visitor, strategy="recently-seen") == ["i2", "i1"]
    for request in ({}, {"without": ["i3"]}):
        [first] = api.recommend(visitor, k=1, explain=True, exclude=["i1", "i2"], **request)["items"]
        assert first["item_id"] == successor("i2")
        assert first["explanation"]["signals"]["sequence"] > 0
        assert first["explanation"]["signals"]["taste"] != 0


@pytest.mark.one_database
def test_click_without_a_voice_is_credited(site, api):
    api.call("PUT", "/placements/home", {"request": {}, "public": True})
    site.visit("tea")
    visitor = anonymous_id()
    shown = site.page().get("/recommendations", placement="home", user_id=visitor)["recommendation_id"]
    site.page().post("/interactions", [view(visitor, type="click", recommendation_id=shown)])
    assert visitor not in counted(api)
    assert wait_until(lambda: api.get("/placements/home/report")["variants"][0]["events"]) == {"click": 1}


def test_visitor_who_counts_goes_on_counting_and_an_event_that_means_nothing_takes_no_voice(site, api):
    api.configure(public_event_types=["view", "click", "shown"], event_meanings={"shown": "none"})
    idle = anonymous_id()
    site.page().post("/interactions", [view(idle, type="shown")])
    first = site.visit("tea")
    site.page().post("/interactions", [view(first, type="click"), view(idle), view(idle, "jam")])
    events = api.get("/interactions")["interactions"]
    assert [(event["user_id"], event["type"]) for event in events if event["own_only"]] == [(idle, "view")]


def test_visitor_who_signs_in_counts_as_a_person_of_their_own(site, servers, api):
    first = site.visit("tea")
    second = site.visit("tea")
    site.visit("jam")
    site.visit("rye")
    export = api.http.get(f"{api.root}/exports/interactions").content
    api.recommend(strategy="trending")
    shop = caller(servers[0], api, ADMIN)
    shop.post("/user-tokens", {"user_id": "ann", "visitor_id": second})
    assert counted(api) == {first, "ann"}
    assert api.top(strategy="trending", window="1h")[0] == "tea"
    api.http.post(f"{api.root}/imports", content=export).raise_for_status()
    site.page(token=shop.post("/user-tokens", {"user_id": "bob"})["token"]).post("/interactions", [view("bob")])
    site.page().post("/interactions", [view(second, "jam")])
    assert counted(api) == {first, "ann", "bob"}
    assert "ann" in counted(api, "jam")


@pytest.mark.parametrize("file_format", ["csv", "jsonl", "parquet"])
def test_export_keeps_who_counts_and_so_does_a_retry_that_does_not_say(site, api, new_api, file_format):
    first = site.visit("tea")
    second = anonymous_id()
    site.page().post("/interactions", [view(second, event_id="e")])
    export = api.http.get(f"{api.root}/exports/interactions?format={file_format}").content
    copy = new_api()
    for target in (copy, copy, api):
        target.http.post(f"{target.root}/imports", content=export).raise_for_status()
    assert copy.get("/interactions") == api.get("/interactions")
    [event] = copy.get("/interactions", user_id=second)["interactions"]
    copy.post("/interactions", [view(second, event_id="e")])
    copy.post("/interactions", [view(second, timestamp=event["timestamp"])])
    assert counted(copy) == {first}
    copy.post("/interactions", [view(second, event_id="e", own_only=False)])
    assert counted(copy) == {first, second}
    copy.delete()


@pytest.mark.one_database
def test_export_that_was_cut_down_to_some_columns_keeps_who_counts(api):
    rows = "user_id,item_id,own_only\nann,tea,\nbob,tea,TRUE\n"
    api.http.post(f"{api.root}/imports", content=rows).raise_for_status()
    assert counted(api) == {"ann"}


def test_voice_is_free_and_forgotten_a_month_after_its_last_use(site, api, snapshots, monkeypatch):
    def move_on(days):
        clock = SimpleNamespace(
            time=lambda: time.time() + days * DAY, time_ns=lambda: time.time_ns() + days * DAY * 10**9
        )
        for module in ("voices", "deliveries"):
            monkeypatch.setattr(f"store.writing.{module}.time", clock)

    def kept():
        expire_records(snapshots.db)
        with snapshots.db.read() as connection:
            own = voices.c.dataset_id == get_dataset(snapshots.db, api.name).id
            return len(connection.execute(select(voices).where(own)).all())

    first = site.visit("tea", "jam", "rye")
    move_on(20)
    site.page().post("/interactions", [view(first)])
    move_on(40)
    second = site.visit("tea", "jam")
    assert (counted(api), counted(api, "jam"), kept()) == ({first}, {first, second}, 2)
    move_on(80)
    assert kept() == 0


@pytest.mark.one_database
@pytest.mark.parametrize(("address", "voices"), [(CLOUDFLARE, 3), (f"::ffff:{CLOUDFLARE}", 3), (HOME, 1)])
def test_only_cloudflare_can_say_whom_it_forwards(site, api, address, voices):
    page = site.page(address)
    for number in range(6):
        headers = {"CF-Connecting-IP": f"198.51.100.{number % 3}", "X-Forwarded-For": f"203.0.113.{number}"}
        page.http.post(f"{api.root}/interactions", json=[view(anonymous_id())], headers=headers).raise_for_status()
    assert len(counted(api)) == voices


def test_operator_is_told_when_all_visitors_seem_to_share_an_address(site, servers, api):
    def check():
        return {check["name"]: check for check in api.get("/data-checks")["checks"]}["visitor_addresses"]

    for _ in range(5):
        site.visit("tea")
    assert check()["passed"]
    with capture_logs() as logged:
        for _ in range(5):
            site.page().post("/interactions", [view(anonymous_id()) for _ in range(50)])
    [warning] = [line for line in logged if line["event"] == "visitors_share_an_address"]
    assert warning["dataset"] == api.name
    assert "WHYREC_TRUSTED_PROXIES" in check()["advice"]
    assert check()["finding"].endswith("254 of 255.")
    metrics = servers[0].get("/metrics", headers={"Authorization": f"Bearer {ADMIN}"}).text
    assert f'whyrec_anonymous_events_total{{dataset="{api.name}",own_only="true"}} 254.0' in metrics
