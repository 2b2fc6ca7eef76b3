"""An inverted index of some items, which never changes."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from heapq import merge
from itertools import count
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from service.state.background import paced
from service.state.search.documents import Document, Fields, Indexer
from solver.numerics.arrays import Indices
from store.search.languages import stem
from store.search.tokens import CODE

_ITEMS_PER_BLOCK = 5_000
_SHORTEST_WORD = 3
_BYTES_PER_TOKEN = 75
_BYTES_PER_WORD = 200
_next_serial = count(1).__next__


class _Stems(NamedTuple):
    """The words of each stem, and the stems one to a line."""

    forms: dict[str, tuple[str, ...]]
    lines: str


_NO_STEMS = _Stems({}, "")


class Segment:
    """Sorted tokens, each with its postings as `solver.scoring.matching` lays them out."""

    def __init__(self, items: Indices, document_of: Callable[[int], Document], fields: Fields) -> None:
        self.serial = _next_serial()
        self.items = items
        indexer = Indexer(fields)
        parts = (items[first : first + _ITEMS_PER_BLOCK] for first in range(0, len(items), _ITEMS_PER_BLOCK))
        blocks = [indexer.block(part, map(document_of, paced(part.tolist()))) for part in parts]
        self.titles = np.concatenate([block.titles for block in blocks])
        """For each of the items, the shape of its title."""
        self._tokens = _sorted(list(indexer.vocabulary))
        numbers = np.fromiter(map(indexer.vocabulary.__getitem__, paced(self._tokens)), np.int64, len(self._tokens))
        counts = sum(np.bincount(block.tokens, minlength=len(numbers)) for block in blocks)
        starts = np.append(0, np.asarray(counts)[numbers].cumsum())
        self._starts = starts.data
        self._postings = np.empty((starts[-1], 3), np.int32)
        free = np.empty(len(numbers), np.int64)
        free[numbers] = starts[:-1]
        while blocks:
            tokens, postings, _ = blocks.pop(0)
            own = np.bincount(tokens, minlength=len(numbers))
            self._postings[np.arange(len(tokens)) + (free - own.cumsum() + own)[tokens]] = postings
            free += own
        self._words = sorted(filter(_is_word, paced(self._tokens)), key=len)
        self._letters = np.fromiter(map(_letters_of, paced(self._words)), np.uint32, len(self._words))
        self._stems: dict[str, _Stems] = {}

    @property
    def size(self) -> int:
        """About the bytes that it takes."""
        words = _BYTES_PER_TOKEN * len(self._tokens) + _BYTES_PER_WORD * len(self._words)
        return self._postings.nbytes + self.items.nbytes + self.titles.nbytes + words

    def postings(self, token: str) -> Indices | None:
        place = bisect_left(self._tokens, token)
        if place < len(self._tokens) and self._tokens[place] == token:
            return self._postings[self._starts[place] : self._starts[place + 1]]
        return None

    def postings_after(self, beginning: str) -> Indices | None:
        """Return the postings of all the longer tokens that begin so."""
        first = bisect_right(self._tokens, beginning)
        if first == len(self._tokens) or not self._tokens[first].startswith(beginning):
            return None
        end = bisect_left(self._tokens, beginning + "\U0010ffff", first)
        return self._postings[self._starts[first] : self._starts[end]]

    def learn_stems(self, language: str) -> None:
        if language not in self._stems:
            forms: dict[str, tuple[str, ...]] = {}
            for word in paced(self._words):
                root = stem(word, language)
                forms[root] = (*forms.get(root, ()), word)
            # Requests that began before a change of language still ask for the last one.
            self._stems = dict(list(self._stems.items())[-1:]) | {language: _Stems(forms, "\n".join([*forms, ""]))}

    def forms(self, root: str, language: str) -> tuple[str, ...]:
        """Return the words that have a stem."""
        return self._stems.get(language, _NO_STEMS).forms.get(root, ())

    def near(self, word: str, mistakes: int) -> list[tuple[str, int]]:
        """Return the words within so many mistakes, each with its count. A swap of two letters is one."""
        first = bisect_left(self._words, len(word) - mistakes, key=len)
        end = bisect_right(self._words, len(word) + mistakes, first, key=len)
        # A mistake adds at most one letter to a word's set of letters, and takes at most one away.
        differences = np.bitwise_count(self._letters[first:end] ^ np.uint32(_letters_of(word)))
        likely = [self._words[first + place] for place in np.flatnonzero(differences <= 2 * mistakes).tolist()]
        found = process.extract(word, likely, scorer=OSA.distance, score_cutoff=mistakes, limit=None)
        return [(other, int(distance)) for other, distance, _ in found]

    def compounds(self, root: str, language: str) -> Iterator[str]:
        """Yield the words whose stems end in a stem, with a word's worth of letters before it."""
        forms, lines = self._stems.get(language, _NO_STEMS)
        place = -1
        while (place := lines.find(f"{root}\n", place + 1)) >= 0:
            start = lines.rfind("\n", 0, place) + 1
            yield from forms[lines[start : place + len(root)]] if place - start >= _SHORTEST_WORD else ()


def _is_word(token: str) -> bool:
    """Mark what has stems and spelling mistakes: letters of a script with spaces."""
    if token.isascii():
        return token.isalpha()
    return token[0] != CODE and (token[0] < "\u0e00" or len(token) > 2) and not any(map(str.isdigit, token))


def _letters_of(word: str) -> int:
    letters = 0
    for letter in word:
        letters |= 1 << ord(letter) % 32
    return letters


def _sorted(tokens: list[str]) -> list[str]:
    """Sort in runs, since one sort of millions would hold the interpreter for a second."""
    if len(tokens) < 20_000:
        return sorted(tokens)
    runs = [sorted(tokens[first : first + 10_000]) for first in paced(range(0, len(tokens), 10_000))]
    return list(paced(merge(*runs)))
