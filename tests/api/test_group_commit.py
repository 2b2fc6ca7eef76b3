"""Small writes that share a transaction leave what they would one after another."""

import asyncio

import pytest

from service.group_commit import GroupCommit
from service.throttling import WriteQueue
from store.domain.errors import InvalidError, UnavailableError
from store.domain.records import Interaction
from store.writing.deliveries import Delivery
from store.writing.voices import Voiced
from store.writing.writes import write_deliveries

NO_VISITORS = Voiced(0, 0)


def outcomes(commit, writes):
    async def all_at_once():
        group = GroupCommit(commit, WriteQueue(30))
        return await asyncio.gather(*(group.write("shop", write) for write in writes), return_exceptions=True)

    return asyncio.run(all_at_once())


def test_writes_that_wait_together_are_committed_together_and_in_order():
    groups = []
    assert outcomes(lambda _, writes: groups.append(writes) or NO_VISITORS, range(150)) == [None] * 150
    assert groups == [list(range(100)), list(range(100, 150))]


@pytest.mark.parametrize(("error", "stored"), [(InvalidError("bad"), [1, 3]), (UnavailableError("away"), [])])
def test_a_bad_write_fails_alone_and_an_outage_fails_all(error, stored):
    committed = []

    def commit(_, writes):
        if 2 in writes:
            raise error
        committed.extend(writes)
        return NO_VISITORS

    assert outcomes(commit, [1, 2, 3]) == [None if number in stored else error for number in (1, 2, 3)]
    assert committed == stored


def test_one_event_in_several_requests_keeps_its_first_arrival_and_its_list(api, snapshots):
    def request(**fields):
        return Delivery.from_server([Interaction(user_id="ann", item_id="tea", **fields)])

    requests = [
        request(recommendation_id="r1", weight=2),
        request(weight=3),
        Delivery.from_server([]),
        request(type="view"),
    ]
    assert [each.records for each in requests] == [1, 1, 0, 1]
    write_deliveries(snapshots.db, api.name, requests)
    query = """
        SELECT weight, recommendation_id, arrived_at FROM interactions i JOIN datasets d ON d.id = i.dataset_id
        WHERE d.name = :name ORDER BY type
    """
    stored = snapshots.db.lookup(query, {"name": api.name})
    assert stored == [(3, "r1", requests[0].events[0].time), (None, None, requests[3].events[0].time)]


def test_pages_and_servers_share_a_transaction_each_under_its_own_rules(api, snapshots):
    def events(**fields):
        return [Interaction(**{"user_id": "anon:a", "item_id": "tea", "event_id": "e"} | fields)]

    api.post("/items", [{"item_id": "tea"}])
    requests = [
        Delivery.from_server(events(revenue=5)),
        Delivery.from_page(events(), b"home"),
        Delivery.from_page(events(user_id="anon:b"), b"home"),
    ]
    assert write_deliveries(snapshots.db, api.name, requests) == Voiced(anonymous=2, own_only=1)
    stored = [(each["user_id"], each["revenue"], each["own_only"]) for each in api.get("/interactions")["interactions"]]
    assert stored == [("anon:a", 5, False), ("anon:b", None, True)]
