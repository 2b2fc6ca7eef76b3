"""The audit log says who did what, and holds no secret and no user."""

from store.domain.errors import UnavailableError
from store.sql import audit
from store.sql.datasets import get_dataset
from tests.support.experiments import HALVES
from tests.support.privacy import audited, key_of, tables_that_name
from tests.support.webhooks import SECRET, Sender, call


def test_changes_erasures_and_exports_are_listed_with_their_key(api, snapshots):
    api.like("annika", "tea")
    api.like("bob", "tea")
    key_id, headers = key_of(api, "write")
    api.http.patch(api.root, json={"min_rating": 3, "goal": "engagement"}, headers=headers)
    api.call("PUT", "/placements/home", {"variants": HALVES})
    api.post("/placements/home/adopt", {"variant": "whyrec"})
    api.delete("/placements/home")
    api.call("PUT", "/feeds/main", {"url": f"https://me:{SECRET}@shop.example/feed", "schedule": None})
    api.delete("/feeds/main")
    api.get("/user-data", user_id="annika")
    for path in ("interactions?user_id=annika", "recommendations"):
        assert api.http.get(f"{api.root}/exports/{path}", headers=headers).is_success
    api.delete("/users/annika")
    Sender(api, "segment").send("", call("delete", 0, userId="bob"))
    api.delete("/sources/shop")
    assert api.http.get(f"{api.root}/audit", headers=headers).status_code == 403
    api.delete(f"/keys/{key_id}")
    assert audited(api) == [
        ("admin", "key.create", key_id),
        (key_id, "settings.change", "min_rating"),
        *(("admin", f"placement.{verb}", "home") for verb in ("save", "adopt", "delete")),
        *(("admin", f"feed.{verb}", "main") for verb in ("save", "delete")),
        ("admin", "data.export", "user-data"),
        (key_id, "data.export", "interactions"),
        (key_id, "data.export", "recommendations"),
        ("admin", "user.erase", "user"),
        ("admin", "source.save", "shop"),
        ("source:shop", "user.erase", "user"),
        ("admin", "source.delete", "shop"),
        ("admin", "key.revoke", key_id),
    ]
    for text in (SECRET, "annika", "bob"):
        assert tables_that_name(snapshots.db, api, text) == set()


def test_models_are_listed_as_they_come_and_go(shop):
    shop.configure(keep_models=1)
    shop.post("/models/1/activate")
    shop.train()
    changes = [(action.removeprefix("model."), target) for _, action, target in audited(shop) if "model." in action]
    assert changes == [("add", "1"), *[("activate", "1")] * 2, ("add", "2"), ("activate", "2"), ("delete", "1")]


def test_what_is_refused_leaves_no_entry(api):
    key_id, headers = key_of(api, "write")
    assert api.http.patch(api.root, json={"keep_events_days": 1}, headers=headers).status_code == 403
    api.delete("/users/nobody", status=404)
    api.get("/user-data", user_id="nobody", status=404)
    api.get("/audit", cursor="9" * 30 + "-1", status=422)
    assert audited(api) == [("admin", "key.create", key_id)]


def test_many_exports_push_out_only_exports(api, snapshots, monkeypatch):
    monkeypatch.setattr(audit, "MAX_ENTRIES", 2)
    api.configure(min_rating=1)
    dataset = get_dataset(snapshots.db, api.name)
    for number in range(5):
        audit.record_export(snapshots.db, dataset.id, str(number))
    audit.prune_audit(snapshots.db, dataset.id)
    assert [target for _, _, target in audited(api)] == ["min_rating", "3", "4"]


def test_a_database_that_only_reads_still_exports(api, monkeypatch):
    def refuse(*_):
        raise UnavailableError("The database only reads.")

    api.like("ann", "tea")
    monkeypatch.setattr(audit, "record", refuse)
    assert '"ann","tea"' in api.http.get(f"{api.root}/exports/interactions").text
