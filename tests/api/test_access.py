"""Keys. The routes are read from the app itself, so a new one is checked without being named here."""

import re
from types import SimpleNamespace

import pytest
from fastapi import routing
from sqlalchemy import select

from service.app import create_app
from store.domain.settings import Settings
from store.sql.tables import api_keys

ADMIN = "the-admin-key"
ROOT = "/v1/datasets/{dataset}"
# An older FastAPI keeps its routes in one flat list.
each_route = getattr(routing, "iter_route_contexts", iter)
ROUTES = sorted(
    (method, route.path_format or route.path)
    for route in each_route(create_app(Settings()).routes)
    for method in getattr(route, "methods", None) or ["GET"]
)
SIGNED = ("POST", ROOT + "/sources/{name}/events")
KEYED = [route for route in ROUTES if route[1].startswith("/v1") and route != SIGNED]
READS_BY_POST = {
    "/recommendations",
    "/pages",
    "/recommendations/batch",
    "/exports/recommendations",
    "/predictions",
    "/user-tokens",
}
PUBLIC = {("GET", "/recommendations"), ("POST", "/recommendations"), ("POST", "/interactions"), ("POST", "/pages")}


def need_of(method, path):
    rest = path.removeprefix(ROOT)
    if rest.startswith(("/keys", "/feeds", "/sources", "/audit")) or (method, rest) in (
        ("DELETE", ""),
        ("DELETE", "/placements/{name}"),
    ):
        return "admin"
    return "read" if method == "GET" or rest in READS_BY_POST else "write"


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.fixture(scope="module")
def tenants(other_app, new_api):
    """Two datasets with their keys, on a server that has an admin key."""
    with other_app(admin_key=ADMIN) as http:
        found = []
        for _ in range(2):
            api = new_api()
            api.like(f"user-of-{api.name}", "tea")
            keys = {role: api.post("/keys", {"role": role}) for role in ("read", "write", "public")}
            found.append(SimpleNamespace(api=api, name=api.name, keys=keys, **{r: keys[r]["key"] for r in keys}))

        def status(method, path, key, dataset=found[0].name):
            url = re.sub(r"\{\w+\}", "0", path.replace("{dataset}", dataset))
            return http.request(method, url, headers=bearer(key) if key else {}).status_code

        yield SimpleNamespace(http=http, own=found[0], other=found[1], status=status)
        for tenant in found:
            tenant.api.delete()


def test_walk_finds_all_that_the_schema_lists(tenants):
    paths = tenants.http.get("/openapi.json").json()["paths"]
    assert {(method.upper(), path) for path in paths for method in paths[path]} <= set(ROUTES)
    assert len(KEYED) > 40
    assert {path for _, path in KEYED} <= set(paths)


def test_every_route_refuses_a_missing_or_wrong_key(tenants):
    real = tenants.own.write
    wrong = [None, "guess", ADMIN[:-1], real[:-1] + "01"[real[-1] == "0"], real[:16] + tenants.other.write[16:]]
    for method, path in KEYED:
        assert [tenants.status(method, path, key) for key in wrong] == [401] * 5, (method, path)


def test_no_route_lets_a_key_into_another_dataset_or_tells_whether_it_exists(tenants):
    for method, path in KEYED:
        if path.startswith(ROOT):
            names = (tenants.other.name, "absent", tenants.own.name.upper())
            assert [tenants.status(method, path, tenants.own.write, name) for name in names] == [403] * 3, path
        else:
            reply = tenants.http.request(method, path, headers=bearer(tenants.own.read))
            assert tenants.own.name in reply.text
            assert tenants.other.name not in reply.text


def test_every_route_takes_just_the_keys_that_its_work_needs(tenants):
    refused = {"read": [False, False], "write": [True, False], "admin": [True, True]}
    for method, path in KEYED:
        found = [tenants.status(method, path, key) for key in (tenants.own.read, tenants.own.write)]
        assert [status == 403 for status in found] == refused[need_of(method, path)], (method, path)
        assert tenants.status(method, path, ADMIN, "absent") not in (401, 403), (method, path)
        assert 401 not in found
    tenants.http.delete("/v1/datasets/absent", headers=bearer(ADMIN))


def test_write_key_cannot_make_reports_expire_sooner(tenants, api):
    headers = bearer(api.post("/keys", {"role": "write"})["key"])

    def status(**settings):
        return tenants.http.patch(api.root, json=settings, headers=headers).status_code

    assert status(keep_impressions_days=30) == 200
    api.call("PUT", "/placements/home", {})
    assert [status(keep_impressions_days=days) for days in (29, 30, 365, 364)] == [403, 200, 200, 403]
    assert status(keep_models=3) == 200
    assert api.configure(keep_impressions_days=1)["settings"]["keep_impressions_days"] == 1


def test_public_key_is_refused_by_every_route_but_its_own(tenants):
    own = tenants.own
    token = tenants.http.post(f"{own.api.root}/user-tokens", json={"user_id": "0"}, headers=bearer(ADMIN)).json()
    for query, headers in (({}, bearer(own.public)), ({"key": own.public}, {"X-Whyrec-User-Token": token["token"]})):
        reached = set()
        for method, path in KEYED:
            url = re.sub(r"\{\w+\}", "0", path.replace("{dataset}", own.name))
            reply = tenants.http.request(method, url, params=query, headers=headers)
            if reply.status_code != 403 or not reply.json()["detail"].startswith("A public key may only"):
                reached.add((method, path.removeprefix(ROOT)))
        assert reached == PUBLIC
    assert {tenants.status(method, ROOT + path, own.public, tenants.other.name) for method, path in PUBLIC} == {403}


def test_routes_without_a_key_only_read_and_name_no_dataset(tenants):
    tenants.http.get(f"{tenants.own.api.root}/recommendations", headers=bearer(ADMIN))
    open_routes = set(ROUTES) - {*KEYED, SIGNED}
    assert ("GET", "/metrics") in open_routes
    for method, path in open_routes:
        assert method in ("GET", "HEAD"), path
        assert "{dataset" not in path
        for headers in ({}, bearer(tenants.other.write)):
            assert tenants.own.name not in tenants.http.get(re.sub(r"\{\w+\}", "0", path), headers=headers).text
    assert tenants.own.name in tenants.http.get("/metrics", headers=bearer(ADMIN)).text


def test_another_datasets_ids_mean_nothing_under_ones_own(tenants, api, shared_shop):
    job = shared_shop.get("/models/1")["job_id"]
    api.like("zoe", "tea")
    for path in (f"/jobs/{job}", "/models/1", "/models/1/biases", "/users/u1", "/items/i1"):
        shared_shop.get(path)
        api.get(path, status=404)
    api.post(f"/jobs/{job}/cancel", status=404)
    api.post("/models/1/activate", status=404)
    api.delete(f"/keys/{tenants.other.keys['read']['id']}", status=404)
    cursor = shared_shop.get("/users", limit=1)["next_cursor"]
    assert [user["user_id"] for user in api.get("/users", cursor=cursor)["users"]] == ["zoe"]


def test_key_is_shown_once_stored_as_a_digest_and_dead_once_revoked(tenants, api, snapshots):
    made = api.post("/keys", {"role": "read", "name": "shop front"}, status=201)
    key = made.pop("key")
    assert api.get("/keys") == {"keys": [made]}
    with snapshots.db.read() as connection:
        assert key[16:] not in str(connection.execute(select(api_keys)).all())
    assert tenants.status("GET", ROOT, key, api.name) == 200
    api.delete(f"/keys/{made['id']}")
    assert tenants.status("GET", ROOT, key, api.name) == 401


def test_keys_die_with_their_dataset_though_its_name_comes_back(tenants, api):
    key = api.post("/keys", {"role": "write"})["key"]
    api.delete()
    api.like("ann", "tea")
    assert tenants.status("GET", ROOT, key, api.name) == 401


def test_key_is_checked_before_the_body_is_read(tenants):
    reply = tenants.http.post(f"{tenants.own.api.root}/interactions", content=b"{not json")
    assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_each_key_has_a_rate_of_its_own_that_strangers_cannot_spend(other_app, tenants, monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr("service.throttling.time", SimpleNamespace(monotonic=lambda: clock.now))
    own = tenants.own
    with other_app(admin_key=ADMIN, rate_limit=4) as http:

        def burst(key):
            return [http.get(f"{own.api.root}/jobs", headers=bearer(key)).status_code for _ in range(6)]

        assert burst(own.read[:16] + "0" * 48) == [401] * 6
        assert burst(own.read) == burst(own.write) == burst(ADMIN) == [200] * 4 + [429] * 2
        clock.now += 0.5
        assert burst(own.read) == [200] * 2 + [429] * 4
        clock.now += 3600
        assert burst(own.read) == [200] * 4 + [429] * 2
        refusal = http.get(own.api.root, headers=bearer(own.read))
    assert refusal.headers["Retry-After"] == "1"
    assert "WHYREC_RATE_LIMIT" in refusal.json()["detail"]
