"""Logs, metrics and readiness."""

import json
import sqlite3
from contextlib import closing

import httpx
import psutil

from tests.support.metrics import scrape, total
from tests.support.servers import free_port, is_listening, wait_until

ROOT = "/v1/datasets/default"
KEY = "the-admin-key"
ADMIN = {"Authorization": f"Bearer {KEY}"}


def lines(capsys):
    return [json.loads(line) for line in capsys.readouterr().err.splitlines()]


def test_each_request_is_one_line_under_the_id_that_it_was_given_or_gets(open_app, capsys):
    given = ["trace-1", "two words", "x" * 129, '"}{"']
    with open_app() as http:
        ids = [http.get(ROOT, headers={"X-Request-Id": name}).headers["X-Request-Id"] for name in given]
    assert set(ids) & set(given) == {"trace-1"}
    assert len(set(ids)) == len(given)
    logged = [(line["request_id"], line["route"], line["dataset"], line["status"]) for line in lines(capsys)]
    assert logged == [(name, "/v1/datasets/{dataset}", "default", 404) for name in ids]


def test_log_holds_no_key_and_no_users_id_wherever_they_were_put(open_app, capsys):
    with open_app(admin_key=KEY, log_level="debug") as http:
        key = http.post(f"{ROOT}/keys", json={"role": "read"}, headers=ADMIN).json()["key"]
        for path in (f"{ROOT}/recommendations?user_id=annika&key={key}", f"/v1/datasets/{key}", f"/{key}"):
            http.get(path, headers={"Authorization": f"Bearer {key}"})
        for path in (f"{ROOT}/keys/{key}", f"{ROOT}/users/annika"):
            http.delete(path, headers=ADMIN)
    log = capsys.readouterr().err
    assert log.count('"request"') == 6
    assert not [secret for secret in (KEY, key[16:], "annika") if secret in log]


def test_crash_is_a_problem_document_that_points_to_its_trace_in_the_log(open_app, capsys, monkeypatch):
    def crash(db):
        raise RuntimeError("internals \ud800")

    monkeypatch.setattr("store.sql.datasets.list_datasets", crash)
    with open_app() as http:
        reply = http.get("/v1/datasets")
    trace, request = lines(capsys)
    assert reply.status_code == request["status"] == 500
    assert trace["request_id"] == reply.headers["X-Request-Id"]
    assert trace["request_id"] in reply.json()["detail"]
    assert "internals" in trace["exception"]
    assert "internals" not in reply.text


def test_server_is_ready_without_redis_but_not_on_another_releases_schema(open_app, tmp_path):
    with open_app(redis_url=f"redis://127.0.0.1:{free_port()}/0") as http:
        assert http.get("/readyz").json() == {"status": "ready", "redis": "away"}
        with closing(sqlite3.connect(tmp_path / "whyrec.db")) as db, db:
            db.execute("UPDATE alembic_version SET version_num = '9999'")
        reply = http.get("/readyz")
        assert (reply.status_code, reply.headers["Retry-After"]) == (503, "2")
        assert "9999" in reply.json()["detail"]
        assert http.get("/healthz").is_success


def test_damaged_sqlite_file_is_named_without_a_trace(embedded, tmp_path):
    (tmp_path / "whyrec.db").write_bytes(b"not a database" * 1000)
    refused = embedded.run("keys", "list", data_dir=tmp_path)
    assert refused.stderr == "whyrec: The database is unavailable: file is not a database\n"


def test_metrics_add_up_over_processes_even_killed_ones_and_none_outlives_the_parent(production):
    server = production.serve("--processes", 2, admin_key=KEY)
    api = server.api.add_shop()
    api.train()
    api.finish(api.post("/jobs", {"model": "grals"}))
    wait_until(lambda: server.log.read_text().count("model_loaded") == 2)
    with httpx.Client(base_url=server.url, headers=ADMIN | {"Connection": "close"}, trust_env=False) as http:
        for user in ["u1"] * 30 + ["stranger"] * 10:
            http.get(f"{ROOT}/recommendations", params={"user_id": user}).raise_for_status()

        def has_counted_all():
            page = scrape(http)
            route = {"route": "/v1/datasets/{dataset}/recommendations", "status": "200"}
            return (
                total(page, "whyrec_request_duration_seconds_count", **route) == 40
                and total(page, "whyrec_request_duration_seconds_bucket", le="+Inf", **route) == 40
                and total(page, "whyrec_recommendations_total", dataset="default", source="model") == 30
                and total(page, "whyrec_recommendations_total", dataset="default", source="popular") == 10
                and [total(page, "whyrec_model_loads_total", source=name) for name in ("redis", "host")] == [1, 1]
            )

        wait_until(lambda: all(has_counted_all() for _ in range(10)), 30)
        page = scrape(http)
        assert [total(page, "whyrec_jobs", status=name) for name in ("succeeded", "failed", "queued")] == [1, 1, 0]
        assert 0 < total(page, "whyrec_model_age_seconds", dataset="default") < 300
        assert total(page, "whyrec_database_up") == total(page, "whyrec_redis_up") == 1

        children = psutil.Process(server.pid).children()
        next(child for child in children if "--multiprocessing-fork" in child.cmdline()).kill()
        http.headers.pop("Authorization")
        page = scrape(http)
    assert total(page, "whyrec_recommendations_total") == 40
    assert not [sample for sample in page if "dataset" in sample.labels]
    server.kill()
    wait_until(lambda: not is_listening(server.port), 60, "the orphans to let go of the port")
