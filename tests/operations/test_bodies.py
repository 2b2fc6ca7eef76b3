"""What a body costs a real server, under a cap on its memory."""

import gzip
import json
import resource
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from store.domain.settings import MEGABYTE
from tests.support.processes import Deployment

SIZE = 9 * MEGABYTE
GZIP = {"Content-Encoding": "gzip"}
PAIR = {"user_id": "ann", "item_id": "tea"}


def compact(value):
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def repeated(value, size=SIZE):
    text = compact(value)
    return f"[{','.join([text] * (size // (len(text.encode()) + 1)))}]"


UNKNOWN_FIELDS = PAIR | {f"f{number}": 1 for number in range(50)}
ID_LISTS = ("history", "without", "friends", "candidates", "exclude")
BODIES = {
    "unknown fields": ("/predictions", 422, lambda: repeated(UNKNOWN_FIELDS)),
    "unknown fields, up to the limit": ("/interactions", 422, lambda: repeated(UNKNOWN_FIELDS, 63 * MEGABYTE)),
    "empty records": ("/users", 422, lambda: repeated({})),
    "one record of empty objects": ("/items", 422, lambda: f"[{repeated([{}] * 1000)}]"),
    "many keys": ("/merges", 422, lambda: compact(dict.fromkeys(range(SIZE // 12), 1))),
    "a list for an object": ("/jobs", 422, lambda: repeated(PAIR)),
    "wrong ids": ("/recommendations", 422, lambda: compact({name: [False] * 100_000 for name in ID_LISTS})),
    "short strings": ("/keys", 413, lambda: f'{{"name":{repeated(["ab", "é"] * 5000)}}}'),
    "a bad last record": ("/interactions", 422, lambda: repeated(PAIR | {"type": "x" * 60})[:-1] + ",1]"),
    "one huge record in a file": ("/imports", 422, lambda: f'{{"user_id":"u","item_id":"i","x":{repeated({})}}}'),
    "a file of empty records": ("/imports", 422, lambda: repeated({})),
    "a line of short cells": ("/imports", 422, lambda: "user_id,item_id\n" + "ab," * (SIZE // 3)),
    "a cell of short members": ("/imports", 422, lambda: "item_id,tags\ntea," + "ab|" * (SIZE // 3)),
    "a quote that is never closed": ("/imports", 422, lambda: 'user_id,item_id\n"' + "ann,tea\n" * (SIZE // 8)),
    "good tiny records": (
        "/user-edges",
        200,
        lambda: compact([{"source": n, "target": -n} for n in range(1, 100_001)]),
    ),
    "good embeddings": ("/items", 200, lambda: repeated({"item_id": "tea", "features": {"e": [0.5] * 1000}})),
}


def memory(process, name):
    status = dict(line.split(":") for line in Path(f"/proc/{process.pid}/status").read_text().splitlines())
    return int(status[name].split()[0]) * 1024


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with closing(Deployment(tmp_path_factory.mktemp("bodies"))) as deployment:
        server = deployment.serve("--no-worker")
        server.api.like("bob", "tea")
        server.api.top("ann")
        # The first import loads its libraries, which is no body's cost.
        assert server.api.http.post(f"{server.api.root}/imports", content="item_id,title\ntea,Tea\n").is_success
        cap = memory(server, "VmData") + 700 * MEGABYTE
        resource.prlimit(server.pid, resource.RLIMIT_DATA, (cap, cap))
        yield server


@pytest.mark.parametrize("name", BODIES)
def test_body_costs_at_most_ten_times_its_size_and_its_refusal_is_short(server, name):
    path, status, make = BODIES[name]
    body = make().encode()
    # This resets the kernel's record of the peak.
    Path(f"/proc/{server.pid}/clear_refs").write_text("5")
    before = memory(server, "VmRSS")
    reply = server.api.http.post(server.api.root + path, content=body)
    assert (reply.status_code, len(reply.text) < 1000) == (status, True), reply.text[:1000]
    assert memory(server, "VmHWM") - before <= 10 * len(body)
    assert server.api.get()["counts"]["interactions"] == 1


def test_small_gzip_that_unpacks_past_the_limit_is_refused_while_other_requests_go_on(server):
    bomb = gzip.compress(b" " * MEGABYTE) * 2000
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(server.api.http.post, f"{server.api.root}/users", content=bomb, headers=GZIP)
        while not sent.done():
            assert server.api.top("ann") == ["tea"]
    assert (sent.result().status_code, "Unpacked" in sent.result().text) == (413, True)
