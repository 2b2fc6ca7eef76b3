"""Partitions: objects that each hold the data of some users, in this process or on the workers of a cluster."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

Held = TypeVar("Held")
Held_co = TypeVar("Held_co", covariant=True)
Result = TypeVar("Result")


class Partitions(Protocol[Held_co]):
    """Objects of one class, whose methods are called where they are. Results come in the partitions' order."""

    def __len__(self) -> int: ...

    def call(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        """Call a method of every partition, with the same arguments."""

    def call_one(self, number: int, method: Callable[..., Result], *arguments: Any) -> Result: ...


@dataclass(frozen=True)
class LocalPartitions(Generic[Held]):
    """Partitions in this process."""

    held: Sequence[Held]

    def __len__(self) -> int:
        return len(self.held)

    def call(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        return [method(each, *arguments) for each in self.held]

    def call_one(self, number: int, method: Callable[..., Result], *arguments: Any) -> Result:
        return method(self.held[number], *arguments)
