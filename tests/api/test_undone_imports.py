"""Looking an import up and undoing it over HTTP, and what follows for lists, reports, erasure and retention."""

import time
from threading import Event

import pytest

from ingest.reader import open_table
from store.domain.dataset_settings import DAY
from store.journal import attempts
from store.sql.datasets import get_dataset
from store.training.versions import purge_times
from store.writing import retention, undoing
from tests.api.test_files import upload
from tests.support.experiments import counts, show
from tests.support.privacy import audited, key_of, tables_that_name

TEA = "user_id,item_id\nann,tea\n"


def undo(api, report, **options):
    return api.post(f"/imports/{report['import_id']}/undo", **options)


def test_an_import_is_listed_and_undone_once_by_a_key_that_may_write(api):
    assert api.get("/imports") == {"imports": []}
    assert upload(api, TEA, dry_run=True)["import_id"] is None
    report = upload(api, TEA + ",jam\n", filename="a.csv", skip_bad_rows=True)
    [record] = api.get("/imports")["imports"]
    assert record == api.get(f"/imports/{report['import_id']}")
    assert record["files"] == [
        {"name": "a.csv", "kind": "interactions", "imported": 1, "skipped": 1, "items_absent": 0}
    ]
    assert (
        api.http.post(f"{api.root}/imports/{report['import_id']}/undo", headers=key_of(api, "read")[1]).status_code
        == 403
    )
    assert undo(api, report) == undo(api, report) == record | {"status": "undone", "undo_until": None}
    assert set(api.get()["counts"].values()) == {0}
    assert audited(api)[1:] == [("admin", "import.undo", report["import_id"])]
    assert "was undone" in upload(api, TEA, 409, import_id=report["import_id"])["detail"]
    api.post("/imports/unknown/undo", status=404)
    api.delete()
    assert api.get("/imports") == {"imports": []}


def test_an_id_tells_of_a_failure_makes_a_retry_store_nothing_and_serves_one_file(api):
    upload(api, TEA + "somebody,\n,\n,jam\n", 422, import_id="nightly")
    assert api.get("/imports/nightly")["status"] == "failed"
    api.get(status=404)
    first = upload(api, TEA, import_id="nightly")
    api.delete("/interactions", user_id="ann")
    again = upload(api, TEA, import_id="nightly")
    assert "stored nothing" in again["warnings"].pop()
    assert (again, api.get()["counts"]["interactions"]) == (first, 0)
    assert "another file" in upload(api, TEA + "bob,jam\n", 409, import_id="nightly")["detail"]
    assert [record["status"] for record in api.get("/imports")["imports"]] == ["imported"]
    upload(api, TEA, 422, import_id="a/b")


@pytest.mark.parametrize(("meanwhile", "status", "stored"), [("silence", 409, 0), ("retry", 200, 1)])
def test_a_slow_import_stores_nothing_once_it_is_called_failed_or_a_retry_has_won(
    api, monkeypatch, meanwhile, status, stored
):
    def open_late(*arguments):
        monkeypatch.undo()
        assert api.get("/imports/slow")["status"] == "running"
        api.post("/imports/slow/undo", status=409)
        if meanwhile == "retry":
            upload(api, TEA, import_id="slow")
        else:
            monkeypatch.setattr(attempts, "SILENT_SECONDS", -1)
            assert [api.get("/imports/slow")["status"] for _ in range(2)] == ["running", "failed"]
        return open_table(*arguments)

    api.configure()
    monkeypatch.setattr("ingest.imports.open_table", open_late)
    upload(api, TEA, status, import_id="slow")
    assert api.get()["counts"]["interactions"] == stored
    assert len(api.get("/imports")["imports"]) == 1


@pytest.mark.parametrize("most_logged", [0, 100])
def test_lists_and_reports_are_as_before(api, monkeypatch, most_logged):
    def seen():
        lists = [
            api.recommend(user, strategy=name)["items"] for user in ("ann", "di") for name in ("trending", "for-you")
        ]
        return lists, counts(api), api.get()["event_types"], api.get("/items")

    monkeypatch.setattr(undoing, "MAX_LOGGED_EVENTS", most_logged)
    api.post("/items", [{"item_id": "tea", "title": "Tea"}, {"item_id": "jam"}])
    api.call("PUT", "/placements/home", {})
    api.like("ann", "tea", type="click", recommendation_id=show(api, "ann", "tea"))
    api.like("bob", "jam", type="click")
    before = seen()
    rows = [("ann", "tea"), *((user, item) for user in ("cy", "di", "ed") for item in ("jam", "junk"))]
    wrong = upload(
        api, "user_id,item_id,type,time\n" + "".join(f"{u},{i},purchase,{time.time() + 1:.0f}\n" for u, i in rows)
    )
    assert all(now != then for now, then in zip(seen(), before, strict=True))
    undo(api, wrong)
    assert seen() == before


def test_an_erased_user_neither_lingers_nor_comes_back(api, snapshots):
    ann = "ann@example.com"
    api.post("/users", [{"user_id": ann, "features": {"town": "Leeds"}}])
    api.like(ann, "tea", rating=5, timestamp="2025-03-01T00:00:00Z")
    api.post("/user-edges", [{"source": ann, "target": friend, "weight": 1} for friend in ("aa", "zed")])
    reports = [
        upload(api, f"user_id,town\n{ann},York\n", kind="users"),
        upload(api, f"user_id,item_id,rating,time\n{ann},tea,1,2025-03-01\n"),
        upload(api, f"source,target,weight\n{ann},aa,2\n{ann},zed,2\n", kind="user-edges"),
    ]
    kept = api.get("/user-data", user_id=ann)["from_imports"]
    assert (len(kept), "Leeds" in kept[0]["before"], kept[1]["rating"]) == (4, True, 5)
    api.delete(f"/users/{ann}")
    assert tables_that_name(snapshots.db, api, ann) == set()
    for report in reports:
        undo(api, report)
    assert tables_that_name(snapshots.db, api, ann) == set()


def test_what_expires_leaves_the_journals_too(api, snapshots):
    def on(days_ago):
        return f"{time.time() - days_ago * DAY:.0f}"

    header = "user_id,item_id,type,event_id,time\n"
    upload(api, f"{header}anon:gone,tea,view,e1,{on(50)}\nann,tea,view,e2,{on(40)}\n")
    moved = upload(api, f"{header}anon:gone,tea,view,e1,{on(20)}\nann,tea,view,e2,{on(1)}\n")
    api.configure(keep_events_days=30, keep_anonymous_days=10)
    arguments = snapshots.db, get_dataset(snapshots.db, api.name), Event()
    assert (retention.expire_visitors(*arguments), retention.expire_events(*arguments)) == (1, 0)
    assert tables_that_name(snapshots.db, api, "anon:gone") == set()
    undo(api, moved)
    assert api.get()["counts"]["interactions"] == 0


@pytest.mark.one_database
def test_users_who_go_with_an_import_are_left_nowhere_but_in_models_that_will_be_purged(shop, snapshots):
    wrong = upload(shop, "user_id,item_id\nstranger,i1\n")
    shop.train()
    assert shop.recommend("stranger")["source"] == "model"
    undo(shop, wrong)
    assert shop.recommend("stranger")["source"] != "model"
    assert tables_that_name(snapshots.db, shop, "stranger") <= {"snapshot_chunks"}
    with snapshots.db.read() as connection:
        assert list(purge_times(connection, get_dataset(snapshots.db, shop.name))) == [2]
