"""The compose file's own commands and settings, run as local processes. The image itself is not built."""

import json
import re
import subprocess
import sys
from contextlib import closing
from ipaddress import ip_address, ip_network
from pathlib import Path

import psycopg
import pytest
import yaml

from store.domain.settings import Settings
from tests.support.api import assert_adds_up
from tests.support.processes import Deployment
from tests.support.servers import free_port

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def test_compose_publishes_only_the_api_and_by_default_on_loopback():
    published = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert published == {"api": ["${PUBLISH_ADDRESS:-127.0.0.1}:8000:8000"]}
    assert "PUBLISH_ADDRESS" in (ROOT / "docs/operations.md").read_text()


@pytest.mark.parametrize(
    ("given", "trusted"),
    [
        ({}, {"172.18.0.1", "192.168.16.1"}),
        ({"WHYREC_TRUSTED_PROXIES": "203.0.113.0/24"}, {"172.18.0.1", "192.168.16.1", "203.0.113.1"}),
        ({"PUBLISH_ADDRESS": "0.0.0.0"}, set()),
        ({"PUBLISH_ADDRESS": "[::]"}, set()),
    ],
)
def test_compose_trusts_dockers_gateway_only_while_no_stranger_can_reach_the_port(given, trusted):
    written = SERVICES["api"]["environment"]["WHYREC_TRUSTED_PROXIES"]
    value = re.sub(r"\$\{(\w+):-([^}]*)\}", lambda found: given.get(found[1], found[2]), written)
    networks = list(map(ip_network, Settings(trusted_proxies=value).trusted_proxies))
    peers = ["172.18.0.1", "192.168.16.1", "203.0.113.1"]
    assert {peer for peer in peers if any(ip_address(peer) in network for network in networks)} == trusted


def test_compose_passes_every_setting_on():
    given = {name for service in SERVICES.values() for name in service.get("environment", ())}
    of_the_image = {"data_dir", "metrics_dir"}
    assert {f"WHYREC_{name.upper()}" for name in Settings.model_fields.keys() - of_the_image} - given == set()


def test_compose_services_migrate_train_and_serve(tmp_path, postgres, redis_server):
    with psycopg.connect(postgres.url(), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {SERVICES['postgres']['environment']['POSTGRES_USER']}")
    port = free_port()
    local = {"postgres:5432": f"127.0.0.1:{postgres.port}", "redis:6379": f"127.0.0.1:{redis_server.port}"}
    local |= {"0.0.0.0": "127.0.0.1", "8000": str(port)}

    def localised(text):
        text = re.sub(r"\$\{\w+:\?[^}]*\}", "secret", re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", text))
        return re.sub("|".join(map(re.escape, local)), lambda found: local[found[0]], text)

    def service(name):
        program, *arguments = map(localised, SERVICES[name]["command"])
        assert program == "whyrec"
        given = SERVICES[name]["environment"].items()
        settings = {key.removeprefix("WHYREC_").lower(): localised(value) for key, value in given if value}
        return arguments, settings | {"data_dir": tmp_path / name}

    with closing(Deployment(tmp_path)) as deployment:
        arguments, settings = service("migrate")
        assert deployment.run(*arguments, **settings).returncode == 0
        arguments, settings = service("worker")
        worker = deployment.start(*arguments, **settings)
        arguments, settings = service("api")
        server = deployment.serve(*arguments[1:], port=port, **settings)

        record = server.api.add_shop().train()
        reply = server.api.recommend("u1", explain=True)
        assert (reply["source"], reply["model_version"]) == ("model", record["version"])
        assert_adds_up(reply["items"][0])
        assert server.api.http.get("/v1/datasets", headers={"Authorization": ""}).status_code == 401

        check = json.loads(re.search(r"HEALTHCHECK.*?CMD (\[.*?\])\n", (ROOT / "Dockerfile").read_text(), re.S)[1])
        subprocess.run([sys.executable, *map(localised, check[1:])], check=True)
        for process in (worker, server):
            process.terminate()
            assert process.wait(60) == 0
