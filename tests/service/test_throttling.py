"""The limits on a public key's clients, under a clock that the tests move."""

import tracemalloc
from types import SimpleNamespace

import pytest

from service import throttling
from service.throttling import TREND_SECONDS, ClientLimits, network_of


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(throttling, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_few_visitors_of_an_address_count_for_an_item_until_hours_have_passed(clock):
    limits = ClientLimits(2)
    assert [limits.may_count("here", visitor, "tea") for visitor in "abcab"] == [True, True, False, True, True]
    assert limits.may_count("here", "c", "jam")
    assert limits.may_count("there", "c", "tea")
    clock.now += TREND_SECONDS
    assert limits.may_count("here", "c", "tea")


def test_client_cannot_make_the_table_forget_it(clock, monkeypatch):
    monkeypatch.setattr(throttling, "MOST_REMEMBERED", 500)
    limits = ClientLimits(1)
    assert sum(limits.may_count("here", "a", f"item-{number}") for number in range(1000)) == throttling.VISITOR_ITEMS
    assert not limits.may_count("here", "b", "item-0")


def test_memory_stops_growing_however_many_clients_come(monkeypatch):
    monkeypatch.setattr(throttling, "MOST_REMEMBERED", 100)
    limits = ClientLimits(5)

    def held_after(clients):
        for client in clients:
            limits.acquire(client)
            limits.acquire_visitors(client, {"visitor": 1})
            limits.may_count(client, "visitor", "tea")
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert held_after(range(300)) * 2 > held_after(range(300, 3000))
    finally:
        tracemalloc.stop()


def test_addresses_of_one_ipv6_network_are_one_client():
    assert network_of("2001:db8:0:1::1") == network_of("2001:db8:0:2:abcd::9") != network_of("2001:db8:0:100::1")
    assert network_of("::ffff:192.0.2.1") == network_of("192.0.2.1") != network_of("::ffff:192.0.2.2")
