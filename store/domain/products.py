"""Which product each item belongs to, and how a product is described by its items.

An item with a `parent_id` is a child: a size or a colour. Its product is its topmost parent, which need not be stored.
Any other item is its own product. Training, serving and credit all ask this module, so they cannot disagree.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import orjson

from store.domain.records import Features

if TYPE_CHECKING:
    # An import writes parents, and should not wait for SciPy to load.
    from solver.numerics.arrays import Indices, Mask, Vector

MAX_DEPTH = 4
"""An item with more parents above it, or in a ring of parents, is its own product."""
WHOLE_SHARE_OF_PRODUCTS = 0.8
WHOLE_SHARE_OF_USERS = 0.9
_NO_PARENTS = np.zeros(0, np.int64)
_LAST_PART = re.compile(r"\s*\([^)]*$|(?:\s[–—-]|[,;:/|])\s*\S*\s*$")
"""The beginning of an option, as in "Shoe - UK " or "Tee (Red, "."""
_LOOSE_ENDS = re.compile(r"^[\s,;:/|–—-]+|(?:[\s,;:/|(–—-]|\b(?:size|colou?r)\b)+$", re.IGNORECASE)


class Description(NamedTuple):
    """An item's title, and its features as JSON."""

    title: str | None = None
    features: str = "{}"
    is_on_show: bool = True
    """False if shoppers may not be meant to know of it."""


class Family(NamedTuple):
    """The description of a product, and that of each of its items."""

    product: Description
    items: dict[int, Description]


class Products:
    """The products of numbered items. It is false if no item has a parent, and then costs nothing."""

    def __init__(self, parents: Indices = _NO_PARENTS, revision: int = 0) -> None:
        self.parents = parents[: np.flatnonzero(parents >= 0).max(initial=-1) + 1]
        """Each item's parent, or −1. The items past the end have none."""
        self.revision = revision
        """That of the catalogue in which the parents last changed."""
        own = np.arange(max(len(self.parents), parents.max(initial=-1) + 1))
        stated = np.pad(self.parents, (0, len(own) - len(self.parents)), constant_values=-1)
        above = np.where(stated < 0, own, stated)
        tops = own
        for _ in range(MAX_DEPTH):
            tops = above[tops]
        is_sound = above[tops] == tops
        self._above = np.where(is_sound, above, own)
        """Each item's parent, or itself."""
        self._tops = np.where(is_sound, tops, own)
        """Each item's product."""
        # A feed may name a product after its first item, which is then its own parent and for sale like the others.
        self._is_parent = np.isin(own, self._above[self._above != own]) & (stated != own)
        children = np.flatnonzero(self._tops != own)
        self._children = children[np.argsort(self._tops[children], kind="stable")]
        self._of_children = self._tops[self._children]

    def __bool__(self) -> bool:
        return len(self.parents) > 0

    def of(self, items: Indices) -> Indices:
        """Return each item's product. −1 stays."""
        if not self:
            return items
        return np.where((items >= 0) & (items < len(self._tops)), self._tops.take(items, mode="clip"), items)

    def parent_of(self, item: int) -> int:
        return int(self.parents[item]) if item < len(self.parents) else -1

    def children(self, product: int) -> Indices:
        """Return all the items below a product."""
        first, end = self._of_children.searchsorted([product, product + 1])
        return self._children[first:end]

    def is_parent(self, count: int) -> Mask:
        """Mark those of the first items that stand for others, and are not for sale themselves."""
        return np.pad(self._is_parent, (0, count - len(self._is_parent)))

    def moved_since(self, earlier: Products) -> Indices:
        """Return the items that were of another product then."""
        items = np.arange(max(len(self._tops), len(earlier._tops)))
        return np.flatnonzero(self.of(items) != earlier.of(items))

    def with_any(self, marks: Mask) -> Mask:
        """Mark the products that have a marked item."""
        if not self:
            return marks
        found = marks.copy()
        found[self._children] = False
        found[self._of_children[marks[self._children]]] = True
        return found

    def highest(self, values: Vector) -> Vector:
        """Give each product the highest of its items' values. NaN is no value."""
        if not self:
            return values
        highest = values.copy()
        np.fmax.at(highest, self._of_children, values[self._children])
        return highest

    def below(self, marks: Mask) -> Mask:
        """Mark the items that are marked, or have a marked parent."""
        marks = marks.copy()
        for _ in range(MAX_DEPTH if self else 0):
            marks[: len(self._above)] |= (marks[: len(self._above)] & self._is_parent)[self._above]
        return marks

    def describe(self, product: int, stored: Callable[[int], Description]) -> Family:
        """A child takes what it lacks from its parent, and a parent from its children."""
        own = stored(product)
        if not self or not len(children := self.children(product)):
            return Family(own, {product: own})
        items = {item: self._inherited(item, stored) for item in (*children.tolist(), product)}
        whole = _shared([description for item, description in items.items() if not self._is_parent[item]])
        if self._is_parent[product]:
            whole = items[product] = _over(own, whole)
        return Family(whole, items)

    def _inherited(self, item: int, stored: Callable[[int], Description]) -> Description:
        parent = int(self._above[item])
        if parent == item or not self._is_parent[parent]:
            return stored(item)
        return _over(stored(item), self._inherited(parent, stored))


def _over(own: Description, other: Description) -> Description:
    features = own.features
    if other.features != "{}":
        features = _as_json(orjson.loads(other.features) | orjson.loads(features))
    return Description(own.title or other.title, features, own.is_on_show and other.is_on_show)


def _shared(children: Sequence[Description]) -> Description:
    """Return what no two children differ in, with the lowest of their prices."""
    values: dict[str, list[Any]] = {}
    for child in children:
        for name, value in orjson.loads(child.features).items():
            values.setdefault(name, []).append(value)
    features: Features = {}
    for name, found in values.items():
        if "price" in name.casefold() and all(type(value) in (int, float) for value in found):
            features[name] = min(found)
        elif found.count(found[0]) == len(found):
            features[name] = found[0]
    on_show = [child for child in children if child.is_on_show] or children
    titles = sorted(child.title for child in on_show if child.title)
    # What all the titles share is in those on show too, so it gives no hidden one away.
    title = titles and (_shared_title([child.title for child in children if child.title]) or titles[0])
    return Description(title or None, _as_json(features))


def _shared_title(titles: Sequence[str]) -> str:
    """Return "Wool coat" for "Wool coat - S" and "Wool coat - M", or for "Red Wool coat" and "Blue Wool coat"."""
    if len(set(titles)) == 1:
        return titles[0]
    letters = zip(*(f"{title} " for title in titles), strict=False)
    start = re.sub(r"\w+$", "", "".join(same[0] for same in takewhile(lambda each: len(set(each)) == 1, letters)))
    first, *others = (title.split() for title in sorted(titles))
    in_all = set(first).intersection(*others)
    words = " ".join(word for word in first if word in in_all)
    shared = _LAST_PART.sub("", start) if 2 * len(start) >= len(words) else words
    return _LOOSE_ENDS.sub("", shared)


def _as_json(features: Features) -> str:
    return orjson.dumps(features, option=orjson.OPT_SORT_KEYS).decode()


def is_nearly_whole(is_described: Mask, is_on_sale: Mask, users: Indices) -> bool:
    """Say whether a catalogue describes nearly all that is sold, given the products that have users.

    One stray id may be in every order, as a charge for shipping is, or a thousand may be in one each. So it is enough
    to describe most of the products, or most of what people had. But not if it has mainly those that are off sale, as
    where a shop with no catalogue has only said which are.
    """

    def has_shares(among: Mask, of_products: float, of_users: float) -> bool:
        described = is_described & among
        has_products = described.sum() >= of_products * among.sum()
        return bool(described.any() and (has_products or users[described].sum() >= of_users * users[among].sum()))

    return has_shares(users > 0, WHOLE_SHARE_OF_PRODUCTS, WHOLE_SHARE_OF_USERS) and has_shares(is_on_sale, 0.5, 0.5)


def number_products(item_ids: Sequence[str], parent_ids: Sequence[str | None]) -> tuple[list[str], Products]:
    """Return the ids followed by those of the parents that are not among them, and the products in that numbering."""
    if not any(parent_ids):
        return list(item_ids), Products()
    numbers = {name: number for number, name in enumerate(item_ids)}
    parents = [-1 if name is None else numbers.setdefault(name, len(numbers)) for name in parent_ids]
    return list(numbers), Products(np.array(parents, np.int64))
