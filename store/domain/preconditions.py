"""Entity tags, by which a save says which state it was made from."""

import hashlib
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import orjson

from store.domain.errors import StaleError

ANY_TAG = "*"
_Content = TypeVar("_Content")


class Tagged(NamedTuple, Generic[_Content]):
    """What was read or saved, with its tag."""

    content: _Content
    tag: str


def tag_of(content: object) -> str:
    """Return the tag, in its quotes, of anything that JSON can hold."""
    return f'"{hashlib.blake2b(orjson.dumps(content, option=orjson.OPT_SORT_KEYS), digest_size=12).hexdigest()}"'


@dataclass(frozen=True)
class Precondition:
    """What a save expects to find. The default expects nothing."""

    one_of: frozenset[str] | None = None
    none_of: frozenset[str] = frozenset()

    def check(self, subject: str, tag: str | None) -> None:
        """Raise StaleError unless it holds for the present tag, which is None for what does not exist."""
        present = {tag, ANY_TAG} if tag else set()
        if self.one_of is not None and not tag:
            raise StaleError(f"If-Match: {subject} is not there. It may have been deleted since you read it.")
        if self.one_of is not None and present.isdisjoint(self.one_of):
            raise StaleError(f"If-Match: {subject} has changed since you read it. Read it again, and redo your change.")
        if not present.isdisjoint(self.none_of):
            raise StaleError(f"If-None-Match: {subject} exists already.")


UNCONDITIONAL = Precondition()
