"""The soak's callers. Each keeps a ledger of what the servers acknowledged, and checks every reply against it."""

import random
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import count
from threading import Lock
from typing import Any, NamedTuple

import httpx

ROOT = "/v1/datasets/soak"
ITEMS = 400
USERS_PER_CALLER = 150
NO_REPLY = 0
_PATIENCE_SECONDS = 120


class Event(NamedTuple):
    """An interaction of a known user. Its type is unique, so that no write replaces another."""

    item_id: str
    type: str


@dataclass
class Findings:
    """What all the callers saw."""

    statuses: Counter[int] = field(default_factory=Counter)
    actions: Counter[str] = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)
    versions: set[int] = field(default_factory=set)
    lock: Lock = field(default_factory=Lock)


class Servers:
    """Sends each request to either server, and again until one answers, as a load balancer and a client would."""

    def __init__(self, urls: Sequence[str], findings: Findings) -> None:
        self._urls = urls
        self._findings = findings
        self._http = httpx.Client(timeout=60, trust_env=False)

    def send(self, method: str, path: str, also: Sequence[int] = (), **options: Any) -> httpx.Response:
        """Return the first reply that is no outage. It is a fault unless it is a success or its status is in `also`."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            try:
                reply = self._http.request(method, random.choice(self._urls) + ROOT + path, **options)
                status = reply.status_code
            except httpx.TransportError:
                status = NO_REPLY
            with self._findings.lock:
                self._findings.statuses[status] += 1
            if status not in (NO_REPLY, 503):
                if not (reply.is_success or status in also):
                    self._findings.faults.append(f"{method} {path} gave {status}: {reply.text[:200]}")
                return reply
            time.sleep(0.2)
        raise TimeoutError(f"{method} {path} got no answer in {_PATIENCE_SECONDS} seconds.")


class Caller:
    """Acts for users of its own, one request at a time, so that it knows exactly what the database must hold."""

    def __init__(self, number: int, servers: Servers, findings: Findings) -> None:
        self._servers = servers
        self._findings = findings
        self._random = random.Random(number)
        self._names = (f"c{number}-{serial}" for serial in count())
        self.events: dict[str, set[Event]] = {}
        """Every acknowledged event of each user who has not been erased."""
        self.erased: set[str] = set()

    def act(self) -> None:
        if len(self.events) < USERS_PER_CALLER:
            action = self.join
        else:
            weights = {self.recommend: 50, self.write: 25, self.find_similar: 5, self.upload: 2}
            weights |= {self.erase: 4, self.merge: 2, self.race: 4}
            [action] = self._random.choices(list(weights), list(weights.values()))
        action()
        with self._findings.lock:
            self._findings.actions[action.__name__] += 1

    def join(self) -> None:
        user = next(self._names)
        self.events[user] = self._post(user, 8)

    def write(self) -> None:
        user = self._any_user()
        self.events[user] |= self._post(user, 2)

    def upload(self) -> None:
        user = self._any_user()
        events = self._new_events(user, 5)
        rows = "".join(f"{user},{event.item_id},{event.type}\n" for event in events)
        self._servers.send("POST", "/imports?kind=interactions", content=f"user_id,item_id,type\n{rows}")
        self.events[user] |= events

    def recommend(self) -> None:
        user = self._any_user()
        query = {"user_id": user, "k": 20, "explain": self._random.random() < 0.2}
        reply = self._servers.send("GET", "/recommendations", params=query).json()
        listed = {item["item_id"] for item in reply.get("items", ())}
        if len(listed) != 20 or listed & {event.item_id for event in self.events[user]}:
            self._findings.faults.append(f"The list for {user} is short, or misses an acknowledged write.")
        if reply.get("model_version"):
            self._findings.versions.add(reply["model_version"])

    def find_similar(self) -> None:
        query = {"user_id": self._any_user(), "k": 200}
        reply = self._servers.send("GET", "/similar-users", also=[409], params=query).json()
        if named := self.erased & {user["user_id"] for user in reply.get("users", ())}:
            self._findings.faults.append(f"Erased users are among the similar ones: {sorted(named)}.")

    def erase(self) -> None:
        self._erase(self._any_user())

    def merge(self) -> None:
        source, target = self._random.sample(list(self.events), 2)
        self._servers.send("POST", "/merges", json={"source": source, "target": target})
        self.events[target] |= self.events.pop(source)
        self.erased.add(source)

    def race(self) -> None:
        """Write for a user while erasing them. Afterwards they are gone, or they have the new events alone."""
        user = self._any_user()
        with ThreadPoolExecutor(1) as pool:
            erasure = pool.submit(self._erase, user)
            added = self._post(user, 2)
        erasure.result()
        exists = self._servers.send("GET", f"/users/{user}", also=[404]).is_success
        stored = self._servers.send("GET", "/interactions", params={"user_id": user}).json()["interactions"]
        if {Event(row["item_id"], row["type"]) for row in stored} != (added if exists else set()):
            self._findings.faults.append(f"A write and an erasure of {user} left a mixture.")
        if exists:
            self.erased.remove(user)
            self.events[user] = added

    def _erase(self, user: str) -> None:
        # A try that got no reply may have been carried out.
        self._servers.send("DELETE", f"/users/{user}", also=[404])
        del self.events[user]
        self.erased.add(user)

    def _post(self, user: str, number: int) -> set[Event]:
        events = self._new_events(user, number)
        self._servers.send("POST", "/interactions", json=[{"user_id": user, **event._asdict()} for event in events])
        return events

    def _new_events(self, user: str, number: int) -> set[Event]:
        """A user keeps to a tenth of the items, so that there is something to learn."""
        aisle = int(user.partition("-")[2]) % 10
        items = self._random.sample(range(aisle, ITEMS, 10), number)
        return {Event(f"i{item}", next(self._names)) for item in items}

    def _any_user(self) -> str:
        return self._random.choice(list(self.events))
