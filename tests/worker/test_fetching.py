"""A feed is fetched from public hosts only. Nothing here can connect to anything but its own server."""

import io
import time

import httpx
import pytest

from store.domain.errors import WhyrecError
from store.domain.settings import Settings
from tests.support.feeds import FeedServer, Reply, fence_network
from worker.feeds.fetching import fetch

PRIVATE = [
    *("127.0.0.2", "10.0.0.1", "172.16.0.1", "192.168.0.1", "169.254.0.1", "100.64.0.1", "0.0.0.0", "224.0.0.1"),
    *("::1", "::", "fd00::1", "fe80::1", "fec0::1", "::ffff:10.0.0.1", "::10.0.0.1", "64:ff9b::a00:1", "2002:a00:1::"),
]


@pytest.fixture(scope="module")
def server():
    with FeedServer().start() as server:
        yield server


@pytest.fixture
def hosts():
    return {"shop.test": ["127.0.0.1"], "cdn.test": ["127.0.0.1"]}


@pytest.fixture(autouse=True)
def tried(monkeypatch, server, hosts):
    server.replies = {"/feed": Reply(b"whole")}
    server.requests.clear()
    return fence_network(monkeypatch, server, hosts)


@pytest.fixture
def get(server):
    def download(path="/feed", host="shop.test", **settings):
        file = io.BytesIO()
        url = httpx.URL(f"http://{host}:{server.server_port}{path}")
        fetch(url, {}, file, Settings(**{"feed_networks": "127.0.0.1"} | settings), lambda: None)
        return file.getvalue()

    return download


def redirect(server, location):
    return Reply(status=302, headers={"Location": location.format(port=server.server_port)})


def test_loopback_is_refused_unless_its_network_is_named(get, tried):
    with pytest.raises(WhyrecError, match=r"shop\.test is not a public host.*WHYREC_FEED_NETWORKS"):
        get(feed_networks="")
    assert tried == []
    assert get(feed_networks="127.0.0.0/8") == b"whole"


@pytest.mark.parametrize("address", PRIVATE)
def test_a_host_with_any_private_address_gets_no_connection(get, hosts, tried, address):
    hosts["shop.test"].append(address)
    with pytest.raises(WhyrecError, match="not a public host"):
        get()
    assert tried == []


@pytest.mark.parametrize(
    ("location", "cause"), [("http://inner.test/", "not a public"), ("ftp://cdn.test/", "neither")]
)
def test_every_redirect_is_checked(get, server, hosts, tried, location, cause):
    hosts["inner.test"] = ["10.0.0.1"]
    server.replies |= {"/first": redirect(server, "/second"), "/second": redirect(server, location)}
    with pytest.raises(WhyrecError, match=cause):
        get("/first")
    assert tried == [server.server_address] * 2


def test_the_checked_address_is_used_and_no_proxy(get, server, tried, monkeypatch):
    for name in ("http_proxy", "HTTP_PROXY", "ALL_PROXY"):
        monkeypatch.setenv(name, "http://127.0.0.1:1")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert (get(), tried) == (b"whole", [server.server_address])
    assert server.requests[0]["Host"] == f"shop.test:{server.server_port}"


def test_a_password_goes_to_its_own_host_only(get, server):
    server.replies["/first"] = redirect(server, "http://shop.test:{port}/second")
    server.replies["/second"] = redirect(server, "http://cdn.test:{port}/feed")
    assert get("/first", "ann:p%40ss@shop.test") == b"whole"
    assert [request["Authorization"] for request in server.requests] == ["Basic YW5uOnBAc3M="] * 2 + [None]


def test_redirects_end(get, server):
    server.replies["/feed"] = redirect(server, "/feed")
    with pytest.raises(WhyrecError, match="more than 5 redirects"):
        get()


@pytest.mark.parametrize("headers", [{}, {"Content-Length": None}])
def test_size_is_limited_whether_or_not_it_is_declared(get, server, headers):
    server.replies["/feed"] = Reply(b"x" * (2**20 + 1), headers=headers)
    with pytest.raises(WhyrecError, match="larger than 1 MB"):
        get(max_feed_mb=1)


def test_a_host_that_never_ends_its_headers_runs_out_of_time(get, server):
    def drip(handler):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nSlow: ")
        while handler.wfile.write(b"x"):
            time.sleep(0.02)

    server.replies["/feed"] = drip
    with pytest.raises(WhyrecError, match=r"longer than 0\.1 s"):
        get(feed_timeout_seconds=0.1)
