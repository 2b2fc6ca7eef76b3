"""The commands and the worker, as real processes on PostgreSQL."""

import json

from tests.support.privacy import audited
from tests.support.servers import wait_until


def test_a_file_sets_retention_which_the_worker_carries_out_and_the_commands_are_audited(production):
    api = production.serve("--no-worker").api
    api.configure(schedule=None)
    api.like("ann", "old", timestamp="2020-01-01")
    api.like("ann", "new")
    api.like("anon:1", "old", timestamp="2020-01-01")
    worker = production.start("worker")

    file = json.loads(production.run("config", "export").stdout)
    file["settings"] |= {"keep_events_days": 30, "keep_anonymous_days": 30, "event_verbs": {"a\u202e": "b"}}
    (production.folder / "shop.json").write_text(json.dumps(file))
    planned = production.run("config", "apply", "shop.json", "--dry-run")
    assert "  keep_events_days: null -> 30\n" in planned.stdout
    assert "\u202e" not in planned.stdout
    assert "older events: 2 now. It needs --force." in planned.stderr
    assert production.run("config", "apply", "shop.json").returncode == 1
    assert [change["target"] for change in production.json("config", "apply", "shop.json", "--force")["changes"]] == [
        "settings"
    ]

    wait_until(lambda: "records_expired" in worker.log.read_text(), what="the worker")
    assert [user["user_id"] for user in api.get("/users")["users"]] == ["ann"]
    data = json.loads(production.run("user-data", "ann").stdout)
    assert [event["item_id"] for event in data["interactions"]] == ["new"]
    assert production.run("export", "users").returncode == 0
    assert [target for key, _, target in audited(api) if key == "command"] == [
        *("configuration", "event_verbs", "keep_events_days", "keep_anonymous_days", "user-data", "users")
    ]
