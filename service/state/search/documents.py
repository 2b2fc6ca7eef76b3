"""The texts of some items, turned into postings."""

from array import array
from collections.abc import Iterable, Sequence
from threading import Lock
from typing import NamedTuple

import numpy as np
import orjson

from service.state.catalogue import Catalogue
from solver.numerics.arrays import Indices, Mask
from solver.scoring.matching import TITLE
from store.domain.products import MAX_DEPTH
from store.features.folding import fold
from store.search.fields import Role, role_of, texts_of
from store.search.languages import CONNECTIVES, PREPOSITIONS
from store.search.tokens import CODE, chunks_of, compact, tokens_of, words_of_chunk

ID = 1
"""The field of an item's id, and of its parents' ids."""
MAX_CHUNKS = 300
"""Of one field. What follows is not read."""
_CONNECTS, _BEGINS_PHRASE, _ENDS_PHRASE = 1, 2, 4


class Fields:
    """Numbers the features' names as they come, after the title and the id."""

    def __init__(self) -> None:
        self.names: list[str] = ["title", "id"]
        self._numbers: dict[str, int] = {}
        self._lock = Lock()

    def number(self, name: str) -> int:
        if name not in self._numbers:
            with self._lock:
                if name not in self._numbers:
                    self.names.append(name)
                    self._numbers[name] = len(self.names) - 1
        return self._numbers[name]


class Document(NamedTuple):
    """What is searched of one item."""

    title: str
    ids: tuple[str, ...]
    features: tuple[tuple[str, tuple[str, ...]], ...]

    @classmethod
    def of(cls, catalogue: Catalogue, item: int) -> "Document":
        """A child such as "Red / M" goes by its parents' titles too. An item with no title goes by its id."""
        title = catalogue.titles[item] or ""
        lineage = [item]
        while len(lineage) <= MAX_DEPTH and (parent := catalogue.products.parent_of(lineage[-1])) not in (-1, *lineage):
            lineage.append(parent)
            above = catalogue.descriptions.stated_title(parent)
            if above and above not in title:
                title = f"{above} - {title}"
        ids = tuple(catalogue.ids[each] for each in lineage)
        texts = texts_of(orjson.loads(catalogue.features[item]))
        return cls(title or ids[0], ids, tuple((name, tuple(values)) for name, values in texts))


class Block(NamedTuple):
    """The postings of some items in the order of their tokens' numbers, and the shape of each item's title."""

    tokens: Indices
    postings: Indices
    titles: Indices


class _Chunks(dict[str, int]):
    """Numbers the distinct chunks, and reads each once."""

    def __init__(self) -> None:
        self.vocabulary: dict[str, int] = {}
        self.lengths = array("i")
        self.flags = array("b")
        self.ends = array("q", [0])
        self.tokens = array("i")
        self.places = array("I")

    def __missing__(self, chunk: str) -> int:
        if chunk[0] == "\0":
            self._add_token(CODE + chunk[1:], 1)
            self.lengths.append(1)
        else:
            words = words_of_chunk(chunk)
            for text, first, last in tokens_of(words):
                self._add_token(text, (1 << min(last - first + 1, 32)) - 1 << first % 32)
            self.lengths.append(len(words))
        self.ends.append(len(self.tokens))
        begins = chunk in PREPOSITIONS or chunk[0] in "-(|/["
        self.flags.append(
            _CONNECTS * (chunk in CONNECTIVES) + _BEGINS_PHRASE * begins + _ENDS_PHRASE * (chunk[-1] in ",:;")
        )
        self[chunk] = len(self)
        return self[chunk]

    def _add_token(self, text: str, places: int) -> None:
        self.tokens.append(self.vocabulary.setdefault(text, len(self.vocabulary)))
        self.places.append((places | places >> 32) & 0xFFFFFFFF)


class Indexer:
    """Reads the items of one segment, a block at a time."""

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._chunks = _Chunks()

    @property
    def vocabulary(self) -> dict[str, int]:
        return self._chunks.vocabulary

    def block(self, items: Indices, documents: Iterable[Document]) -> Block:
        found = array("i")
        ends = array("q", [0])
        fields = array("i")
        owners = array("i")
        for place, document in enumerate(documents):
            for field, chunks in self._chunked(document):
                found.extend(map(self._chunks.__getitem__, chunks))
                ends.append(len(found))
                fields.append(field)
                owners.append(place)
        chunk_numbers = np.array(found)
        text_of = np.arange(len(fields)).repeat(np.diff(ends))
        lengths = np.array(self._chunks.lengths)[chunk_numbers]
        offsets = _within(lengths, ends, text_of)
        tokens, texts, places = self._occurrences(chunk_numbers, text_of, offsets)
        postings = np.column_stack([items[np.array(owners)[texts]], np.array(fields)[texts], places]).astype(np.int32)

        titles = np.zeros((len(items), 3), np.int64)
        flags = np.array(self._chunks.flags)[chunk_numbers]
        is_main, is_end = _title_parts(flags, ends, text_of)
        in_title = np.flatnonzero((np.array(fields) == TITLE)[text_of] & (lengths > 0))
        spans = _rotated((1 << lengths[in_title].clip(max=32).astype(np.int64)) - 1, offsets[in_title])
        lasts = 1 << (offsets + lengths - 1)[in_title] % 32
        rows = np.array(owners)[text_of[in_title]]
        np.add.at(titles[:, 0], rows, lengths[in_title])
        np.bitwise_or.at(titles[:, 1], rows, spans * is_main[in_title])
        np.bitwise_or.at(titles[:, 2], rows, lasts * is_end[in_title])
        return Block(tokens, postings, titles.astype(np.int32))

    def _chunked(self, document: Document) -> Iterable[tuple[int, Sequence[str]]]:
        yield TITLE, chunks_of(document.title)[:MAX_CHUNKS]
        yield ID, _codes(document.ids)
        for name, values in document.features:
            chunks = _codes(values) if role_of(name) is Role.CODE else chunks_of(" , ".join(values))
            yield self._fields.number(name), chunks[:MAX_CHUNKS]

    def _occurrences(self, chunks: Indices, text_of: Indices, offsets: Indices) -> tuple[Indices, Indices, Indices]:
        """Return each distinct pair of token and text, in that order, with the token's places there."""
        bounds = np.array(self._chunks.ends)
        counts = bounds[chunks + 1] - bounds[chunks]
        entries = np.arange(counts.sum()) + (bounds[chunks] - counts.cumsum() + counts).repeat(counts)
        keys = np.array(self._chunks.tokens, np.int64)[entries] << 32 | text_of.repeat(counts)
        places = _rotated(np.array(self._chunks.places, np.int64)[entries], offsets.repeat(counts))
        order = np.argsort(keys)
        keys = keys[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        places = np.bitwise_or.reduceat(places[order], firsts) if len(firsts) else places
        return (keys[firsts] >> 32).astype(np.int32), keys[firsts] & 0xFFFFFFFF, places


def _codes(values: Sequence[str]) -> list[str]:
    """No text holds a NUL, so it can mark a code."""
    return [f"\0{code}" for value in values if (code := compact(fold(value)))]


def _within(values: Indices, ends: Sequence[int], text_of: Indices) -> Indices:
    """Return for each chunk the sum of the values of those before it in its text."""
    sums = np.append(0, values.cumsum(dtype=np.int64))
    return sums[:-1] - sums[np.array(ends)[text_of]]


def _title_parts(flags: Indices, ends: Sequence[int], text_of: Indices) -> tuple[Mask, Mask]:
    """Mark the chunks before their text's first connective, and those of them that end a phrase."""
    connects = flags & _CONNECTS
    is_main = _within(connects, ends, text_of) + connects == 0
    is_last = np.diff(text_of, append=-1) != 0
    is_before_break = np.append(flags[1:], 0)[: len(flags)] & (_CONNECTS | _BEGINS_PHRASE) > 0
    return is_main, is_main & (is_last | is_before_break | (flags & _ENDS_PHRASE > 0))


def _rotated(bits: Indices, steps: Indices) -> Indices:
    shifted = bits << steps % 32
    return (shifted | shifted >> 32) & 0xFFFFFFFF
