"""Readers and writers that keep a server busy, and remember what it told them."""

import secrets
from collections import defaultdict
from itertools import count
from threading import Event, Thread

import httpx

from tests.support.api import ids
from tests.support.servers import wait_until

NO_REPLY = 0


class Traffic:
    """On leaving the block, the server must be answering again, and must have kept every write it acknowledged."""

    def __init__(self, api, writers=1):
        self._api = api
        self._stop = Event()
        self._type = secrets.token_hex(4)
        self._threads = [Thread(target=self._read), *(Thread(target=self._write, args=(n,)) for n in range(writers))]
        self.reads = []
        """The status of each read so far."""
        self.writes = []
        """The status of each write so far."""
        self._acknowledged = set()
        self._unexplained = []
        self._answers = defaultdict(set)

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, failure, *_):
        try:
            if not failure:
                self.await_success()
        finally:
            self._stop.set()
            for thread in self._threads:
                thread.join()
        if not failure:
            stored = self._api.get("/interactions", item_id="i0", type=self._type, limit=10_000)["interactions"]
            assert self._acknowledged <= {event["user_id"] for event in stored}
            assert self._unexplained == []
            assert {source for source, _ in self._answers} == {"model"}
            assert [len(lists) for lists in self._answers.values()] == [1] * len(self._answers)

    @property
    def versions(self):
        return {version for _, version in list(self._answers)}

    def await_success(self):
        reads = len(self.reads)
        writes = len(self.writes)
        wait_until(lambda: min(self.reads[reads:].count(200), self.writes[writes:].count(200)) >= 3, what="answers")

    def _read(self):
        while not self._stop.wait(0.03):
            if reply := self._send(self.reads, "GET", "/recommendations?user_id=u1"):
                self._answers[reply["source"], reply["model_version"]].add(tuple(ids(reply)))

    def _write(self, writer):
        users = (f"writer-{self._type}-{writer}-{number}" for number in count())
        while not self._stop.wait(0.05):
            event = {"user_id": next(users), "item_id": "i0", "type": self._type}
            if self._send(self.writes, "POST", "/interactions", [event]):
                self._acknowledged.add(event["user_id"])

    def _send(self, statuses, method, path, body=None):
        try:
            reply = self._api.http.request(method, self._api.root + path, json=body)
        except httpx.TransportError:
            statuses.append(NO_REPLY)
            return None
        statuses.append(reply.status_code)
        if not reply.is_success and (reply.status_code, "Retry-After" in reply.headers) != (503, True):
            self._unexplained.append(reply.text)
        return reply.is_success and reply.json()
