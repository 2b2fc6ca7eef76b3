"""What is tried again and what is not, through a proxy that fails on cue in front of the real server."""

import io
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import httpx
import pytest

from tests.support.servers import free_port
from whyrec.client import ClientError, _transports


class Relay(BaseHTTPRequestHandler):
    """Each of `faults` spoils one request: a status answers in the server's place, or its reply is lost or cut."""

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = self.server.faults.pop(0) if self.server.faults else None
        self.server.sizes.append(len(body))
        status, content = fault, b"<h1>Proxy page</h1>"
        if not isinstance(fault, int):
            reply = self.server.upstream.request(self.command, self.path, content=body)
            status, content = reply.status_code, reply.content
        if fault != "lost":
            self.send_response(status)
            self.send_header("Content-Length", len(content))
            if status == 429:
                self.send_header("Retry-After", 7)
            self.end_headers()
            self.wfile.write(content[:-5] if fault == "cut" else content)

    do_GET = do_POST = do_DELETE = relay


@pytest.fixture
def proxy(server):
    with HTTPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.faults, proxy.sizes, proxy.upstream = [], [], server.api.http
        Thread(target=proxy.serve_forever, args=(0.01,)).start()
        yield proxy
        proxy.shutdown()


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []

    async def note(_, seconds):
        taken.append(seconds)

    monkeypatch.setattr(_transports.BlockingTransport, "sleep", note)
    monkeypatch.setattr(_transports.AsyncTransport, "sleep", note)
    return taken


@pytest.fixture
def flaky(client, connect, proxy):
    return connect(f"http://127.0.0.1:{proxy.server_port}")


def test_a_write_outlasts_faults_and_is_stored_once(flaky, proxy, pauses):
    proxy.faults += [503, "lost", 429, "cut"]
    assert flaky.add_interactions(iter([{"user_id": "ann", "item_id": "tea"}])) == 1
    assert flaky.get_dataset().counts.interactions == 1
    assert pauses[0] <= pauses[1] <= pauses[3] < 7 < pauses[2]


def test_second_call_makes_a_second_event_unless_it_has_a_time_or_a_basket(client):
    view = {"user_id": "ann", "item_id": "tea", "timestamp": None}
    for _ in range(2):
        client.add_interactions(
            [view, view | {"item_id": "jam", "timestamp": 1}, view | {"item_id": "rye", "basket_id": 1}]
        )
    assert [event.item_id for event in client.list_interactions()] == ["jam", "rye", "tea", "tea"]
    assert "event_id" not in view


def test_orders_lines_go_in_one_request_so_that_they_add_up(client, monkeypatch):
    monkeypatch.setattr("whyrec.client._batches.MAX_RECORDS", 2)
    client.add_interactions({"user_id": "ann", "item_id": "tea", "basket_id": basket} for basket in "abbb")
    assert [event.weight for event in client.list_interactions()] == [None, 3]


def test_files_are_sent_and_saved_whole_on_a_retry(flaky, proxy, tmp_path):
    proxy.faults += [502]
    assert flaky.import_file(io.BytesIO(b"user_id\nann\nbob\n"), "users").imported == 2
    proxy.faults += ["cut"]
    flaky.export_file("users", tmp_path / "users.jsonl")
    assert [line[:16] for line in (tmp_path / "users.jsonl").read_text().splitlines()] == [
        '{"user_id":"ann"',
        '{"user_id":"bob"',
    ]


def test_an_import_whose_reply_was_lost_is_one_import_which_can_be_undone(flaky, proxy):
    proxy.faults += ["lost"]
    report = flaky.import_file(io.BytesIO(b"user_id,item_id\nann,tea\n"))
    assert flaky.list_imports() == [flaky.get_import(report.import_id)]
    assert flaky.undo_import(report.import_id).status == "undone"
    assert list(flaky.list_interactions()) == []


def test_a_delete_whose_reply_was_lost_succeeds_but_one_of_nothing_does_not(flaky, proxy):
    made = flaky.create_key("read")
    proxy.faults += ["lost"]
    flaky.revoke_key(made.id)
    proxy.faults += [429]
    with pytest.raises(ClientError, match="no key"):
        flaky.revoke_key(made.id)


@pytest.mark.parametrize("fault", ["lost", 504])
def test_a_job_or_a_key_that_may_have_been_made_is_not_asked_for_twice(flaky, proxy, fault):
    for ask in (lambda: flaky.create_key("read"), flaky.start_job):
        proxy.faults, proxy.sizes = [429, fault], []
        with pytest.raises(ClientError):
            ask()
        assert len(proxy.sizes) == 2


def test_a_refusal_is_final_and_an_outage_is_given_up_on(flaky, proxy, pauses):
    with pytest.raises(ClientError, match="k: ") as refused:
        flaky.recommend("ann", k=0)
    assert (refused.value.status, pauses) == (422, [])
    proxy.faults += [502] * 9
    with pytest.raises(ClientError, match=r"502 Bad Gateway.*Proxy page"):
        flaky.recommend("ann")
    assert len(pauses) == 4


def test_a_server_that_is_not_there_or_is_not_whyrec_is_named(connect, flaky, proxy, pauses):
    port = free_port()
    with pytest.raises(ClientError, match=f"No reply from 127.0.0.1:{port}") as failed:
        connect(f"http://127.0.0.1:{port}", retries=2).start_job()
    assert (failed.value.status, len(pauses)) == (None, 2)
    assert isinstance(failed.value.__cause__, httpx.ConnectError)
    proxy.faults += [200]
    with pytest.raises(ClientError, match="not JSON"):
        flaky.get_dataset()


def test_large_records_are_batched_by_size(flaky, proxy):
    assert flaky.add_items({"item_id": number, "features": {"text": "x" * 9_000}} for number in range(150)) == 150
    assert len(proxy.sizes) == 2
    assert max(proxy.sizes) < 10**6
