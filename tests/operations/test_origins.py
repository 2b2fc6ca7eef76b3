"""Who may reach a server that has no key, and CORS. The addresses are only ever headers: nothing is sent to them."""

import pytest

from store.domain.errors import InvalidError
from store.domain.settings import read_settings

SHOP = "https://shop.example"
WRITE = "/v1/datasets/default/interactions"
EVENTS = [{"user_id": "ann", "item_id": "tea"}]


def preflight(http, origin):
    asked = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization, x-whyrec-user-token",
    }
    return http.options(WRITE, headers={"Origin": origin} | asked)


def test_keyless_server_answers_to_local_names_only(open_app):
    local = ["localhost", "LOCALHOST:8000", "127.0.0.1:9", "127.1.2.3", "[::1]:8000"]
    foreign = ["shop.example", "localhost.shop.example", "127.0.0.1.shop.example:8000", "192.0.2.1", "a@localhost", ":"]
    with open_app() as http:
        for path in ("/v1/datasets", "/metrics", "/openapi.json"):
            statuses = {host: http.get(path, headers={"Host": host}).status_code for host in local + foreign}
            assert statuses == dict.fromkeys(local, 200) | dict.fromkeys(foreign, 403)


def test_keyless_server_takes_writes_from_its_own_pages_only(open_app):
    with open_app() as http:
        for origin in (SHOP, "null", "", "http://127.0.0.1:3000", "http://127.0.0.1:8000.shop.example"):
            reply = http.post(WRITE, json=EVENTS, headers={"Origin": origin})
            assert (reply.status_code, reply.json()["detail"][:7]) == (403, "Origin:")
        assert http.get("/v1/datasets").json()["datasets"] == []
        assert http.post(WRITE, json=EVENTS, headers={"Origin": "http://127.0.0.1:8000"}).is_success


@pytest.mark.parametrize(("peer", "status"), [("192.0.2.1", 403), ("::ffff:192.0.2.1", 403), ("::ffff:127.0.0.1", 200)])
def test_keyless_server_refuses_other_machines_whatever_host_they_name(open_app, peer, status):
    with open_app(client=(peer, 50000)) as http:
        assert http.get("/v1/datasets", headers={"Host": "localhost"}).status_code == status


def test_server_with_a_key_answers_to_any_name_but_offers_no_cors(open_app):
    with open_app(client=("192.0.2.1", 50000), admin_key="key") as http:
        reply = http.get("/v1/datasets", headers={"Host": "a.example", "Origin": SHOP, "Authorization": "Bearer key"})
        assert reply.is_success
        assert "access-control-allow-origin" not in {*reply.headers, *preflight(http, SHOP).headers}


@pytest.mark.parametrize("key", [None, "key"])
def test_cors_lets_in_the_named_origins_alone(open_app, key):
    with open_app(admin_key=key, cors_origins=f"http://localhost:3000, {SHOP}/") as http:
        allowed = preflight(http, SHOP)
        assert (allowed.status_code, allowed.headers["Access-Control-Allow-Origin"]) == (200, SHOP)
        assert "access-control-allow-origin" not in preflight(http, "https://other.example").headers
        refusal = http.post(WRITE, json={}, headers={"Origin": SHOP})
        assert (refusal.status_code, refusal.headers["Access-Control-Allow-Origin"]) == (401 if key else 422, SHOP)


def test_any_page_may_load_the_browsers_client_also_under_a_prefix(open_app):
    with open_app(admin_key="key", root_path="/recs") as http:
        reply = http.get("/recs/whyrec.js", headers={"Origin": SHOP})
    assert reply.headers["Content-Type"] == "text/javascript; charset=utf-8"
    assert reply.headers["Access-Control-Allow-Origin"] == "*"


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("WHYREC_CORS_ORIGINS", "*", "any web page"),
        ("WHYREC_CORS_ORIGINS", "shop.example", "origins such as"),
        ("WHYREC_TRUSTED_PROXIES", "*", "addresses or networks"),
        ("WHYREC_ADMIN_KEY", "nøkkel", "ASCII"),
        ("WHYREC_ADMIN_KEY", "  ", "ASCII"),
        ("WHYREC_RATE_LIMIT", "0", "greater than"),
    ],
)
def test_unusable_setting_is_refused_by_name(monkeypatch, name, value, cause):
    monkeypatch.setenv(name, value)
    with pytest.raises(InvalidError, match=f"^{name}: .*{cause}"):
        read_settings()
