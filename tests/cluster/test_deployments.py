"""Several processes of each kind on one PostgreSQL and Redis."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from sqlalchemy import make_url

from tests.support import shop
from tests.support.api import QUICK, Api, assert_adds_up
from tests.support.servers import free_port, require, wait_until

SERVICES = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())["services"]


def test_two_api_processes_and_two_workers_share_the_work_and_agree(production, tmp_path):
    assert production.run("migrate").returncode == 0
    # A data folder each, as on separate hosts.
    workers = [production.start("worker", data_dir=tmp_path / f"worker-{number}") for number in range(2)]
    servers = [production.serve("--no-worker", data_dir=tmp_path / f"api-{number}") for number in range(2)]
    wait_until(lambda: all("worker_started" in worker.log.read_text() for worker in workers), what="the workers")

    # The jobs are too long to end by themselves, so both can be running only if each worker has taken one.
    shops = [Api(server.api.http).add_shop() for server in servers]
    endless = {"tune": True, "params": {"iterations": 1000, "trials": 1000}}
    jobs = [(api, f"/jobs/{api.post('/jobs', endless, status=202)['id']}") for api in shops]
    wait_until(lambda: all(api.get(job)["status"] == "running" for api, job in jobs), what="both jobs to run")
    assert [worker.log.read_text().count("job_started") for worker in workers] == [1, 1]
    for api, job in jobs:
        api.post(f"{job}/cancel")

    first, second = (Api(server.api.http, name=shops[0].name) for server in servers)
    for writer, reader, user in (first, second, "one"), (second, first, "another"):
        version = writer.train()["version"]
        assert reader.recommend("u1")["model_version"] == version
        writer.like(user, *shop.items_in("toys")[:6])
        assert {shop.aisle_of(item) for item in reader.top(user, k=5)} == {"toys"}
        assert reader.recommend(user, explain=True)["items"] == writer.recommend(user, explain=True)["items"]


def test_compose_profile_trains_on_its_cluster(production, tmp_path, monkeypatch):
    pytest.importorskip("distributed", reason="The extra [dask] is not installed.")
    port = free_port()
    local = {"0.0.0.0": "127.0.0.1", "8786": str(port), "tcp://dask-scheduler:8786": f"tcp://127.0.0.1:{port}"}
    assert "WHYREC_DASK_SCHEDULER" in SERVICES["worker"]["environment"]

    assert production.run("migrate").returncode == 0
    url = make_url(production.settings["database_url"])
    environment = os.environ | {
        "PGHOST": url.host,
        "PGPORT": str(url.port),
        "PGUSER": url.username,
        "PGDATABASE": url.database,
    }
    make_role = [word.replace("$$", "$") for word in SERVICES["dask-role"]["command"]]
    require("psql")
    assert (
        "set DASK_POSTGRES_PASSWORD"
        in subprocess.run(make_role, env=environment, capture_output=True, text=True).stderr
    )
    for password in "first", "second":
        subprocess.run(make_role, env=environment | {"DASK_POSTGRES_PASSWORD": password}, check=True)
    written = SERVICES["dask-worker"]["environment"]["WHYREC_DASK_DATABASE_URL"]
    reader = written.replace("${DASK_POSTGRES_PASSWORD:-}", password).replace(
        "postgres:5432/whyrec", f"{url.host}:{url.port}/{url.database}"
    )
    monkeypatch.setenv("WHYREC_DASK_DATABASE_URL", reader)

    def neighbours(name):
        own = set(SERVICES[name]["networks"])
        return {other for other, service in SERVICES.items() if own & set(service.get("networks", ["default"]))} - {
            name
        }

    assert neighbours("dask-scheduler") == {"worker", "dask-worker"}
    assert neighbours("dask-worker") == {"worker", "dask-scheduler", "postgres"}

    with ExitStack() as stack:
        for name in "dask-scheduler", "dask-worker":
            assert SERVICES[name]["profiles"] == ["dask"] and "ports" not in SERVICES[name]
            command = [local.get(word, word) for word in SERVICES[name]["command"]]
            command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
            log = stack.enter_context((tmp_path / f"{name}.log").open("w"))
            process = subprocess.Popen([sys.executable, "-m", *command], cwd=tmp_path, stdout=log, stderr=log)
            stack.enter_context(process)
            stack.callback(process.kill)
        production.start("worker", dask_scheduler=f"tcp://127.0.0.1:{port}")
        api = production.serve("--no-worker").api.add_shop()

        assert api.train()["params"]["rank"] == QUICK["rank"]
        assert_adds_up(api.recommend("u1", explain=True)["items"][0])
        assert "Receive client connection" in (tmp_path / "dask-scheduler.log").read_text()
