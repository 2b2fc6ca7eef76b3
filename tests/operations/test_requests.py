"""Requests as they come through proxies and from careless callers: prefixed, packed, long, or with other parameters."""

import gzip
import json
import re

import pytest
from fastapi.testclient import TestClient

from service.app import create_app
from store.domain.settings import Settings
from tests.support.api import Api
from tests.support.servers import free_port
from whyrec.commands import processes

GZIP = {"Content-Encoding": "gzip"}
EVENTS = [{"user_id": f'u"{number}\\', "item_id": "[tea, {é}]"} for number in range(1500)]
"""Enough for several slices, with JSON's own punctuation inside the strings."""


@pytest.fixture(scope="module")
def http(tmp_path_factory):
    settings = Settings(data_dir=tmp_path_factory.mktemp("data"), log_level="warning", root_path="shop/recs/")
    with TestClient(create_app(settings), base_url="http://127.0.0.1") as http:
        yield http


@pytest.fixture
def api(http):
    api = Api(http)
    api.like("ann", "tea")
    return api


def send(api, content, path="/interactions", headers=None):
    return api.http.post(api.root + path, content=content, headers=headers)


@pytest.mark.parametrize(
    ("query", "advice"),
    [
        ("recommendations?userId=ann", "Did you mean user_id?"),
        ("recommendations?user=ann", "Did you mean user_id?"),
        ("recommendations?usr_id=ann", "Did you mean user_id?"),
        ("recommendations?K=3", "Did you mean k?"),
        ("recommendations?explian=true", "Did you mean explain?"),
        ("recommendations?exclude=tea", "Send exclude in the JSON body of a POST"),
        ("recommendations?filter[aisle]=tea", "Did you mean filter?"),
        ("similar-items?item-id=tea", "Did you mean item_id?"),
        ("interactions?itemId=tea", "Did you mean item_id?"),
        ("exports/users?fromat=csv", "Did you mean format?"),
    ],
)
def test_near_miss_of_a_parameter_is_refused_with_what_was_meant(api, query, advice):
    assert advice in api.get(f"/{query}", status=422)["detail"]


def test_known_parameters_bring_no_warning(api):
    assert "warnings" not in api.get("/interactions", user_id="ann", limit=1) | api.get("/recommendations", k=1)


def test_field_of_the_body_is_refused_in_the_query(api):
    assert "Send k in the JSON body." in api.post("/recommendations", {}, k=3, status=422)["detail"]


@pytest.mark.parametrize("name", ["_", "utm_campaign", "商品\r\n"])
def test_every_route_refuses_an_unknown_parameter_and_names_those_that_it_takes(api, name):
    paths = api.http.get("/openapi.json").json()["paths"]
    assert len(paths) > 30
    for path, operations in paths.items():
        url = re.sub(r"\{\w+\}", "ann", path.replace("{dataset}", api.name))
        for method, operation in operations.items():
            taken = [each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"]
            reply = api.http.request(method, url, params={name: 1})
            assert (reply.status_code, reply.json()["detail"]) == (
                422,
                f"{name}: there is no such query parameter. This route takes {', '.join(taken) or 'none'}.",
            ), (method, path)
    assert api.get()["counts"]["interactions"] == 1


def test_only_a_list_may_be_given_two_values(api):
    for route in ("interactions", "exports/interactions", "recommendations"):
        assert "takes one value" in api.get(f"/{route}", user_id=["ann", "bob"], status=422)["detail"]
    api.delete("/interactions", user_id=["bob", "ann"], status=422)
    assert api.get("/recommendations", item_ids=["tea", "jam"], seen_types=["a", "b"])["items"] == []
    assert send(api, "user_id,item_id,a,b\nbob,jam,1,2\n", "/imports?ignore=a&ignore=b").is_success


@pytest.mark.parametrize("page", ["/", "/docs", "/whyrec.js", "/console/main.js", "/openapi.json"])
def test_static_page_takes_any_parameter(http, page):
    assert http.get(page, params={"v": 2}).status_code == 200


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_long_list_is_stored_whole(api, encoding):
    text = json.dumps(EVENTS, indent=1, ensure_ascii=False)
    assert send(api, f"\n {text} \n".encode(encoding)).json() == {"accepted": len(EVENTS)}
    stored = api.get("/interactions", item_id=EVENTS[0]["item_id"], limit=10_000)["interactions"]
    assert {event["user_id"] for event in stored} == {event["user_id"] for event in EVENTS}


def test_long_list_whose_texts_hold_json_is_stored_whole(api):
    texts = json.dumps([{"id": number} for number in range(300)], separators=(",", ":")), "},{"
    items = [{"item_id": number, "features": {"json": texts[number % 7 == 0]}} for number in range(800)]
    assert api.post("/items", items) == {"accepted": 800}


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        (', {"user_id": "a"}]', "row 1501 (index 1500), item_id: Field required."),
        (",]", "not valid JSON"),
        (" " * 20_000 + ",]", "not valid JSON"),
        ("", "not valid JSON"),
        ("}", "not valid JSON"),
        ("] []", "not valid JSON"),
        (', "unclosed', "not valid JSON"),
    ],
    ids=range(7),
)
def test_fault_at_the_end_of_a_long_list_is_named_and_nothing_is_stored(api, ending, cause):
    reply = send(api, json.dumps(EVENTS)[:-1] + ending)
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True), reply.text
    assert api.get()["counts"]["interactions"] == 1


def test_gzip_body_is_unpacked_and_a_damaged_one_is_refused(api):
    text = json.dumps(EVENTS).encode()
    packed = gzip.compress(text[:99]) + gzip.compress(text[99:])
    for damaged in (packed[:-4], packed[:-8] + bytes(8), packed + b"more"):
        assert "not valid gzip" in send(api, damaged, headers=GZIP).json()["detail"]
    assert send(api, packed, headers={"Content-Encoding": "br"}).status_code == 415
    for body in (packed, text):
        assert send(api, body, headers=GZIP).json() == {"accepted": len(EVENTS)}
    assert send(api, gzip.compress(b"user_id,item_id\nbob,jam\n"), "/imports", GZIP).is_success
    assert api.get()["counts"]["interactions"] == len(EVENTS) + 2


@pytest.mark.parametrize("prefix", ["/shop/recs", ""], ids=["kept by the proxy", "stripped"])
def test_api_console_and_openapi_work_under_a_prefix(api, prefix):
    assert api.http.get(f"{prefix}{api.root}/users/ann").json()["user_id"] == "ann"
    assert api.http.get(f"{prefix}/openapi.json").json()["servers"] == [{"url": "/shop/recs"}]
    for page in ("/", "/docs"):
        linked = re.findall(r'(?:src|href)="([^#].*?)"', api.http.get(prefix + page).text)
        assert {api.http.get(f"{prefix}/{link}").status_code for link in linked} == {200}
    assert api.http.get("/shop/recs").url.path == "/shop/recs/"


def test_idle_connections_outlast_a_load_balancers_minute(tmp_path, monkeypatch):
    given = {}
    monkeypatch.setenv("WHYREC_DATA_DIR", str(tmp_path))
    monkeypatch.setattr("uvicorn.run", lambda app, **options: given.update(options))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    processes.serve(port=free_port(), no_worker=True)
    assert given["timeout_keep_alive"] > 60
