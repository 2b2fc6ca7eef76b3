"""A group of partitions: how a coordinator calls them, and how they add up and spread values among themselves.

Values travel along binomial trees, so one takes log₂(partitions) hops and crosses each edge once. Every partition is
the root of a tree of its own. If each has a value to collect, all then send and receive equally much. A tree's shape is
fixed, so a sum is always taken in the same order.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, Protocol, TypeVar

Held = TypeVar("Held", covariant=True)
Result = TypeVar("Result")


class Group(Protocol[Held]):
    """Objects of one class, whose methods are called where they are."""

    def each(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Call a method of all at once, and return the results in order. The coordinator sends the arguments once."""

    def total(self, method: Callable[..., Result], *arguments: Any) -> Result:
        """As `each`, but the partitions add their results up, and the coordinator receives only the sum."""

    def one(self, number: int, method: Callable[..., Result], *arguments: Any) -> Result:
        """Call a method of one partition, which must not wait for its peers."""


class Peers(Protocol):
    """One partition's links to the others. The messages of one sender arrive in order, as copies."""

    number: int
    count: int

    def send(self, receiver: int, message: Any) -> None:
        """Return without waiting for the receiver to ask for it."""

    def receive(self, sender: int) -> Any: ...

    def check(self) -> None:
        """Raise if the work has been given up."""


def add_up(peers: Peers, terms: Mapping[int, Any]) -> Any:
    """Return the sum of all partitions' `terms[number]`, or None if this partition's number is not among the keys."""
    sums = dict(terms)
    for hop in _hops(peers):
        if leaving := {root: sums.pop(root) for root in list(sums) if _place(peers, root) % (2 * hop)}:
            peers.send((peers.number - hop) % peers.count, leaving)
        if any(_place(peers, root) + hop < peers.count for root in sums):
            for root, received in peers.receive((peers.number + hop) % peers.count).items():
                received += sums[root]
                sums[root] = received
    return sums.get(peers.number)


def spread(peers: Peers, roots: Collection[int], own: Any) -> list[Any]:
    """Return the value that each of the `roots` gives as its `own`."""
    known = {peers.number: own} if peers.number in roots else {}
    for hop in reversed(_hops(peers)):
        if leaving := {root: value for root, value in known.items() if _place(peers, root) + hop < peers.count}:
            peers.send((peers.number + hop) % peers.count, leaving)
        if any(_place(peers, root) % (2 * hop) == hop for root in roots):
            known |= peers.receive((peers.number - hop) % peers.count)
    return [known[root] for root in roots]


def exchange(peers: Peers, message_for: Callable[[int], Any]) -> Iterator[tuple[int, Any]]:
    """Make a message for each partition, one at a time. Yield each one's number with its message for this one."""
    yield peers.number, message_for(peers.number)
    for shift in range(1, peers.count):
        receiver = (peers.number + shift) % peers.count
        sender = (peers.number - shift) % peers.count
        peers.send(receiver, message_for(receiver))
        yield sender, peers.receive(sender)


def _hops(peers: Peers) -> list[int]:
    return [2**level for level in range((peers.count - 1).bit_length())]


def _place(peers: Peers, root: int) -> int:
    """Return this partition's place in a root's tree. Its parent's is that without the lowest bit."""
    return (peers.number - root) % peers.count
