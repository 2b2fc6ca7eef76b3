"""The words of a whole catalogue at one revision: a large segment, with the items that changed since laid over it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from service.state.background import declare_bulk, paced
from service.state.catalogue import Catalogue
from service.state.item_changes import BULK_ITEMS
from service.state.search.documents import Document, Fields
from service.state.search.segments import Segment
from solver.numerics.arrays import Indices
from store.search.languages import DEFAULT_LANGUAGE, detect_language
from store.sql.datasets import Dataset

SMALL_SEGMENT = 100
"""A change is indexed together with the last segment, until that has so many items."""
MAX_SEGMENTS = 3
_MOST_OVERLAID = 0.2
"""Once this share of the first segment has changed, it is made anew."""


class Merged(NamedTuple):
    """A segment that holds what some others did."""

    segment: Segment
    digests: Indices


@dataclass(frozen=True)
class SearchIndex:
    """It holds hidden items too, and knows nothing of which may be listed."""

    fields: Fields = field(default_factory=Fields)
    segments: Sequence[Segment] = ()
    owners: Indices = field(default_factory=lambda: np.zeros(0, np.int32))
    """The serial of the segment that has each item's present text, or zero."""
    titles: Indices = field(default_factory=lambda: np.zeros((0, 3), np.int32))
    digests: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    """Of each item's text. A change of price or stock leaves it as it was, and so costs little."""
    version: int = 0
    """It changes whenever `owners` does."""
    revision: int = -1
    """That of the catalogue."""
    as_of: int = 0
    """The revision of the dataset whose setting `stated_language` is."""
    stated_language: str | None = None
    language: str = DEFAULT_LANGUAGE

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        return sum(segment.size for segment in self.segments) + 24 * len(self.owners)

    def updated(self, catalogue: Catalogue, dataset: Dataset) -> "SearchIndex":
        """Take in the items that were described after this revision, and the dataset's language."""
        stated_language = dataset.settings.language if dataset.revision >= self.as_of else self.stated_language
        more = len(catalogue) - len(self.owners)
        owners = np.pad(self.owners, (0, more))
        digests = np.pad(self.digests, (0, more))
        is_changed = (catalogue.described_revisions > self.revision) | (owners == 0)
        if catalogue.products:
            is_changed = catalogue.products.below(is_changed)
        changed = np.flatnonzero(is_changed & catalogue.exists)
        if len(changed) > BULK_ITEMS or stated_language != self.stated_language:
            declare_bulk()
        changed = changed[
            [not owners[item] or digests[item] != hash(Document.of(catalogue, item)) for item in paced(changed.data)]
        ]
        index = replace(self, owners=owners, digests=digests, titles=np.pad(self.titles, ((0, more), (0, 0))))
        if len(changed):
            if self.segments and len(self.segments[-1].items) < SMALL_SEGMENT:
                changed = np.union1d(changed, np.flatnonzero(owners == self.segments[-1].serial))
            index = index._with(Segment(changed, partial(_digested, catalogue, digests), self.fields), changed)
        language = stated_language or detect_language(index._uses, int(catalogue.named.sum()))
        for segment in index.segments:
            segment.learn_stems(language)
        index = replace(index, revision=catalogue.revision, as_of=max(self.as_of, dataset.revision))
        return replace(index, stated_language=stated_language, language=language)

    @property
    def needs_merge(self) -> bool:
        return len(self.segments) > MAX_SEGMENTS or self._is_first_stale

    def merged(self, catalogue: Catalogue) -> Merged:
        """Index the items of the later segments together, or of all once many have changed. It takes a while."""
        replaced = [segment.serial for segment in self.segments[0 if self._is_first_stale else 1 :]]
        items = np.flatnonzero(np.isin(self.owners, replaced))

        digests = np.zeros(len(self.digests), np.int64)
        segment = Segment(items, partial(_digested, catalogue, digests), self.fields)
        segment.learn_stems(self.language)
        return Merged(segment, digests[items])

    def taking_over(self, merged: Merged) -> "SearchIndex":
        """Return the index with a merged segment, less the items that have changed again since."""
        merged.segment.learn_stems(self.language)
        items = merged.segment.items
        index = replace(self, owners=self.owners.copy(), titles=self.titles.copy())
        index = index._with(merged.segment, items[self.digests[items] == merged.digests])
        return replace(index, segments=sorted(index.segments, key=lambda segment: -len(segment.items)))

    def _with(self, segment: Segment, items: Indices) -> "SearchIndex":
        """This changes the arrays, which no request may have seen yet."""
        self.owners[items] = segment.serial
        self.titles[items] = segment.titles[segment.items.searchsorted(items)]
        in_use = [each for each in (*self.segments, segment) if (self.owners[each.items] == each.serial).any()]
        return replace(self, segments=in_use, version=segment.serial)

    @property
    def _is_first_stale(self) -> bool:
        later = sum(len(segment.items) for segment in self.segments[1:])
        return later > SMALL_SEGMENT and later > _MOST_OVERLAID * len(self.segments[0].items)

    def _uses(self, word: str) -> int:
        return sum(len(found) for segment in self.segments if (found := segment.postings(word)) is not None)


def _digested(catalogue: Catalogue, digests: Indices, item: int) -> Document:
    """Note the digest of the very text that is indexed, since the catalogue's descriptions may change meanwhile."""
    document = Document.of(catalogue, item)
    digests[item] = hash(document)
    return document
