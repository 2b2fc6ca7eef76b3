"""One dataset of a running API, as the tests talk to it."""

import secrets

import pytest

from tests.support import shop
from tests.support.servers import wait_until

QUICK = {"rank": 8, "measure": False}


class Api:
    """`http` is any httpx-like client. `work` runs the next job, where no worker process does."""

    def __init__(self, http, work=None, name=None):
        self.http = http
        self.work = work
        self.name = name or f"test-{secrets.token_hex(4)}"
        self.root = f"/v1/datasets/{self.name}"

    def call(self, method, path, body=None, status=None, **query):
        """Return the reply's JSON, having checked that it has `status`, or else that it is a success."""
        reply = self.http.request(method, self.root + path, json=body, params=query or None)
        assert reply.status_code == status if status else reply.is_success, reply.text
        return reply.json() if reply.content else None

    def get(self, path="", **options):
        return self.call("GET", path, **options)

    def post(self, path, body=None, **options):
        return self.call("POST", path, body, **options)

    def delete(self, path="", **options):
        return self.call("DELETE", path, **options)

    def configure(self, **settings):
        return self.call("PATCH", "", settings)

    def like(self, user_id, *item_ids, **fields):
        return self.post("/interactions", [{"user_id": user_id, "item_id": item} | fields for item in item_ids])

    def add_shop(self, rated=False):
        """Write the records of the generated shop, and switch scheduled training off."""
        self.configure(schedule=None)
        for route, body in shop.records(rated).items():
            self.post(f"/{route}", body)
        return self

    def finish(self, job):
        def ended():
            if self.work:
                self.work()
            found = self.get(f"/jobs/{job['id']}")
            return found["status"] not in ("queued", "running") and found

        return wait_until(ended, 300, "the job")

    def train(self, model="one-class", tune=False, **params):
        """Return the new model's record. It is small and unmeasured, unless `params` say otherwise."""
        job = self.finish(self.post("/jobs", {"model": model, "tune": tune, "params": QUICK | params}, status=202))
        assert job["status"] == "succeeded", job
        return self.get(f"/models/{job['model_version']}")

    def recommend(self, user_id=None, **body):
        return self.post("/recommendations", {"user_id": user_id} | body)

    def top(self, user_id=None, **body):
        return ids(self.recommend(user_id, **body))


def ids(reply):
    return [item["item_id"] for item in reply["items"]]


def assert_adds_up(item):
    explanation = item["explanation"]
    score = pytest.approx(item["score"], abs=1e-7)
    assert len(explanation["components"]) == 9
    assert sum(explanation["signals"].values()) == score
    assert sum(explanation["components"].values()) == score
    assert sum(term["contribution"] for term in explanation["evidence"]) == score
