"""Shoppers who read and write without pause, through a load balancer whose servers come and go."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from threading import Event, Lock

from tests.support import shop
from tests.support.servers import wait_until

PLACEMENT = {"request": {"k": 3}, "variants": [{"name": "a", "share": 0.5}, {"name": "b", "share": 0.5}]}


class Traffic:
    """Each request goes to the next server, and is never sent again. The dataset has `PLACEMENT` as `home`.

    It notes what the servers acknowledged, for `assert_nothing_is_lost`.
    """

    def __init__(self, apis, shoppers=2):
        self.events = []
        self.items = []
        self.lists = 0
        self.requests = []
        """When each began, and how long it took."""
        self._apis = list(apis)
        self._turns = count()
        self._visits = count()
        self._open = Counter()
        self._lock = Lock()
        self._stop = Event()
        self._pool = ThreadPoolExecutor(shoppers)
        self._shoppers = [self._pool.submit(self._keep_visiting) for _ in range(shoppers)]

    def add(self, api):
        with self._lock:
            self._apis.append(api)

    def drain(self, api):
        with self._lock:
            self._apis.remove(api)
        wait_until(lambda: not self._open[api], what="the open requests")

    def go_on(self, visits=4):
        """Wait for some more visits, and raise the error of any request that has failed."""
        due = len(self.items) + visits
        wait_until(lambda: len(self.items) >= due or any(shopper.done() for shopper in self._shoppers))
        for shopper in self._shoppers:
            if shopper.done():
                shopper.result()

    def close(self):
        self._stop.set()
        self._pool.shutdown()
        for shopper in self._shoppers:
            shopper.result()

    def assert_nothing_is_lost(self, api):
        assert self.events
        for user_id, item_id in self.events:
            stored = api.get("/interactions", user_id=user_id)["interactions"]
            assert sorted((event["type"], event["item_id"]) for event in stored) == [
                ("click", item_id),
                ("view", item_id),
            ]
        for item_id in self.items:
            assert api.get(f"/items/{item_id}")["title"] == item_id
        wait_until(lambda: self._reported_lists(api) >= self.lists, what="the lists in the report")
        assert self._reported_lists(api) == self.lists

    def _reported_lists(self, api):
        return sum(variant["lists"] for variant in api.get("/placements/home/report")["variants"])

    def _keep_visiting(self):
        while not self._stop.wait(0.02):
            self._visit(next(self._visits))

    def _visit(self, number):
        """A visitor looks at an item, signs in, and clicks on what is then recommended."""
        visitor, user_id = f"anon:{number}", f"shopper-{number}"
        regular = self._call("POST", "/recommendations", {"user_id": f"u{number % shop.USERS}", "explain": True})
        assert regular["source"] == "model"
        item_id = regular["items"][0]["item_id"]
        self._call("POST", "/interactions", [{"user_id": visitor, "item_id": item_id, "type": "view"}])
        assert self._call("POST", "/merges", {"source": visitor, "target": user_id}) == {"moved": 1}
        shown = self._call("POST", "/recommendations", {"user_id": user_id, "placement": "home"})
        click = {"user_id": user_id, "item_id": item_id, "type": "click", "timestamp": time.time()}
        self._call("POST", "/interactions", [click | {"recommendation_id": shown["recommendation_id"]}])
        self._call("POST", "/items", [{"item_id": f"new-{number}", "title": f"new-{number}", "hidden": True}])
        self._call("GET", ("/jobs", "/models", "/placements/home/report", "/placements")[number % 4])
        with self._lock:
            self.lists += 1
            self.events.append((user_id, item_id))
            self.items.append(f"new-{number}")

    def _call(self, method, path, body=None):
        with self._lock:
            api = self._apis[next(self._turns) % len(self._apis)]
            self._open[api] += 1
        began = time.monotonic()
        try:
            return api.call(method, path, body)
        finally:
            with self._lock:
                self._open[api] -= 1
                self.requests.append((began, time.monotonic() - began))
