"""Feeds, from the admin's request through the worker to the catalogue."""

import gzip
from datetime import UTC, datetime, timedelta
from threading import Event

import pytest
from sqlalchemy import update

from store.sql.tables import feeds
from tests.support.api import Api
from tests.support.feeds import FeedServer, Reply, fence_network
from tests.support.metrics import scrape, total
from tests.support.servers import wait_until
from worker.feeds import running
from worker.feeds.leases import claim_next_feed

HEADER = "id\ttitle\tprice\tbadge\tlink\n"
TEXT = (HEADER + "".join(f"i{n}\tItem {n}\t9.50 USD\tnew\thttps://shop.test/{n}\n" for n in range(100))).encode()
CHANGED = TEXT.replace(b"9.50", b"8.50")
RSS = b"<rss><channel>" + b"".join(b"<item><id>i%d</id><title>Other</title></item>" % n for n in range(100))


@pytest.fixture(scope="module")
def server():
    with FeedServer().start() as server:
        yield server


class Shop:
    """A dataset with the feed `main`, and the worker that runs it."""

    def __init__(self, api, server, db, settings):
        self.api = api
        self.server = server
        self.db = db
        self.settings = settings.model_copy(update={"feed_networks": ("127.0.0.1/32",), "max_feed_mb": 1})
        self.url = f"http://ann:hunter2@shop.test:{server.server_port}/feed?token=t0ken-12345"
        self.stop = Event()

    def put(self, **definition):
        return self.api.call("PUT", "/feeds/main", {"url": self.url} | definition)

    def work(self):
        return running.run_next_feed(self.db, self.settings, self.stop)

    def run(self, reply, **query):
        self.server.replies["/feed"] = reply
        assert self.api.post("/feeds/main/run", status=202, **query)["status"] == "queued"
        assert self.work()
        return self.api.get("/feeds/main")

    def items(self):
        return {item["item_id"]: item for item in self.api.get("/items", limit=1000)["items"]}


@pytest.fixture
def feed(api, server, snapshots, settings, monkeypatch):
    fence_network(monkeypatch, server, {"shop.test": ["127.0.0.1"]})
    server.replies["/feed"] = Reply(TEXT, headers={"ETag": '"1"'})
    server.requests.clear()
    shop = Shop(api, server, snapshots.db, settings)
    shop.put(schedule="hourly")
    return shop


def pause_before_next_run(found):
    return round((datetime.fromisoformat(found["next_run_at"]) - datetime.now(UTC)) / timedelta(minutes=1))


def test_a_feed_runs_at_once_and_then_asks_only_for_changes(api, feed):
    assert (feed.work(), feed.work()) == (True, False)
    (found,) = api.get("/feeds")["feeds"]
    assert (found["status"], found["report"]["imported"], pause_before_next_run(found)) == ("succeeded", 100, 60)
    assert len(api.top(k=5)) == 5
    again = feed.run(Reply(TEXT, headers={"ETag": '"1"'}))
    assert (again["status"], again["report"]) == ("unchanged", found["report"])
    later = gzip.compress(CHANGED.replace(b"\tbadge", b"\tlabel").replace(b"i7\t", b"j7\t"))
    assert feed.run(Reply(later, headers={"Content-Encoding": "gzip"}))["report"]["items_absent"] == 1
    items = feed.items()
    assert items["i1"]["features"] == {"price": 8.5, "label": "new", "link": "https://shop.test/1"}
    assert [name for name, item in items.items() if not item["available"]] == ["i7"]


@pytest.mark.one_database
def test_a_failed_empty_or_cut_feed_changes_nothing_and_shows(api, feed):
    feed.put(schedule="hourly", options={"skip_bad_rows": True})
    feed.work()
    before = feed.items()
    in_row = CHANGED.index(b"Item 97")
    cases = [
        (Reply(CHANGED, 503), "shop.test answered 503 Service Unavailable"),
        (Reply(CHANGED, 206), "answered 206"),
        (Reply(b""), "empty"),
        (Reply(HEADER.encode()), "no items"),
        (Reply(b"<html>Sign in"), "web page"),
        (Reply(CHANGED, headers={"Content-Length": len(CHANGED) + 1}), "cut short"),
        (Reply(gzip.compress(CHANGED)[:-4], headers={"Content-Encoding": "gzip"}), "cut short"),
        (Reply(gzip.compress(CHANGED + b"\n" * 2**20)), "unpacks to more than 1 MiB"),
        (Reply(RSS), "cut short"),
        (Reply(CHANGED[:in_row]), "cut short in line 99"),
        (Reply(CHANGED[:-2]), "does not end with a line break"),
        (Reply(CHANGED[: CHANGED.index(b"i70\t")], headers={"Content-Length": None}), "items that ended the last"),
        (Reply(HEADER.encode() + CHANGED[CHANGED.index(b"i60\t") :]), "lacks 60 of"),
    ]
    for failures, (reply, cause) in enumerate(cases, 1):
        found = feed.run(reply)
        assert (found["status"], cause in found["error"]) == ("failed", True), found["error"]
        assert pause_before_next_run(found) == min(60, 5 * 2 ** (failures - 1))
    assert feed.items() == before
    assert total(scrape(api.http), "whyrec_feed_failures", dataset=api.name, feed="main") == len(cases)
    assert feed.run(Reply(HEADER.encode()), force=True)["status"] == "failed"
    assert feed.run(cases[-1][0])["status"] == "failed"
    found = feed.run(cases[-1][0], force=True)
    assert (found["status"], found["error"], found["report"]["items_absent"]) == ("succeeded", None, 60)
    assert total(scrape(api.http), "whyrec_feed_failures", dataset=api.name) == 0


@pytest.mark.one_database
def test_a_sale_ends_on_time_though_the_file_is_unchanged(api, feed):
    end = datetime.now(UTC) + timedelta(seconds=1)
    text = f"id,title,sale_price,sale_price_effective_date\na,A,7,2020-01-01/{end.isoformat()}\n"
    feed.run(Reply(text.encode(), headers={"ETag": '"sale"'}))

    def has_ended():
        feed.work()
        return "sale_price" not in feed.items()["a"]["features"]

    wait_until(has_ended, 30, "the end of the sale")
    assert datetime.now(UTC) >= end
    assert pause_before_next_run(api.get("/feeds/main")) == 60


@pytest.mark.one_database
def test_the_addresses_secrets_stay_out_of_errors_logs_and_metrics(api, feed, capsys):
    found = feed.run(Reply(b"id,title,hidden\n1,A,t0ken-12345 hunter2\n"))
    assert "*** ***" in found["error"]
    seen = f"{found['error']} {capsys.readouterr()} {api.http.get('/metrics').text}"
    assert ("feed_failed" in seen, "t0ken" in seen, "hunter2" in seen) == (True, False, False)
    assert found["url"] == feed.url.replace("hunter2", "***")
    feed.put(url=found["url"])
    feed.work()
    assert feed.server.requests[-1]["Authorization"] == feed.server.requests[0]["Authorization"]


@pytest.mark.parametrize("path", ["/feeds/main", ""])
def test_a_feed_that_is_deleted_while_it_runs_stores_nothing(api, feed, path):
    def delete_and_answer(_):
        api.delete(path)
        return Reply(TEXT)

    feed.server.replies["/feed"] = delete_and_answer
    assert feed.work()
    assert feed.items() == {} if path else api.get(status=404)


def test_one_worker_has_a_feed_until_its_lease_lapses(api, feed):
    def lose_worker():
        assert claim_next_feed(feed.db, 30)
        assert (api.get("/feeds/main")["status"], feed.work()) == ("running", False)
        with feed.db.write() as connection:
            connection.execute(update(feeds).values(lease_until=0))

    lose_worker()
    assert (feed.work(), api.get("/feeds/main")["status"]) == (True, "succeeded")
    api.post("/feeds/main/run")
    for _ in range(3):
        lose_worker()
    feed.work()
    assert "lost its worker 3 times" in api.get("/feeds/main")["error"]


@pytest.mark.one_database
def test_a_worker_that_stops_leaves_the_feed_to_the_next(api, feed):
    feed.stop.set()
    feed.work()
    assert (api.get("/feeds/main")["status"], feed.items()) == ("queued", {})


@pytest.mark.one_database
def test_a_feed_with_no_schedule_runs_only_on_request(api, feed):
    assert (feed.put(schedule=None)["status"], feed.work()) == ("new", False)
    assert feed.run(Reply(TEXT))["next_run_at"] is None


@pytest.mark.one_database
def test_a_definition_is_checked_at_once(api, feed):
    for wrong, cause in [
        ({"url": "ftp://ann:hunter2@shop.test/"}, "https://"),
        ({"url": "http://ann:hunter2@[::1]/"}, "not a public host"),
        ({"schedule": "often"}, "hourly, daily"),
        ({"options": {"dry_run": True}}, "dry_run"),
    ]:
        detail = api.call("PUT", "/feeds/other", {"url": feed.url} | wrong, status=422)["detail"]
        assert (cause in detail, "hunter2" in detail) == (True, False)
    (warning,) = api.call("PUT", "/feeds/other", {"url": feed.url})["warnings"]
    assert "main is the whole catalogue too" in warning


@pytest.mark.one_database
def test_only_the_admin_reads_or_sets_a_feed(api, feed, other_app):
    key = api.post("/keys", {"role": "write"})["key"]
    with other_app(admin_key="secret") as http:
        http.headers["Authorization"] = f"Bearer {key}"
        writer = Api(http, name=api.name)
        for route in ("GET /feeds", "GET /feeds/main", "PUT /feeds/main", "DELETE /feeds/main", "POST /feeds/main/run"):
            writer.call(*route.split(), status=403)
