"""Items' titles and features as words and embeddings. Words are found in any script, with no dictionary."""

import re
import unicodedata
import zlib
from array import array
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solver.models.data import ItemText
from solver.numerics.arrays import Sparse
from store.domain.records import Features, FeatureValue
from store.features.columns import categories, is_embedding, is_number
from store.features.folding import fold

FREE_TEXT_WORDS = 4
"""A feature's value counts as free text from this many words on, and otherwise as a category."""
FREE_TEXT_WEIGHT = 0.5
MAX_WORDS = 200
"""Of one value. What follows is not read."""
MIN_EMBEDDING_LENGTH = 8
# Chinese, Japanese, Thai, Lao, Khmer, Burmese and Tibetan put no spaces between words.
_UNSPACED = re.compile("([\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]+)")
_ADDRESS = re.compile(r"https?://\S+|<[^<>]{1,200}>|&\w{2,8};")


class _Spaces(dict[int, int]):
    """A table for `str.translate` that keeps letters, digits and marks, and makes all else a space."""

    def __missing__(self, code: int) -> int:
        self[code] = code if unicodedata.category(chr(code))[0] in "LNM" else ord(" ")
        return self[code]


_SPACES = _Spaces()


class EmbeddingField(NamedTuple):
    """The feature that holds the items' embeddings, and their length."""

    name: str
    length: int


def words_of(text: str, *, is_folded: bool = True) -> list[str]:
    """Split a text into words, whatever their letters' forms. In a script without spaces, each two characters are one.

    Older models know words that are not `is_folded`, and keep their accents.
    """
    text = _ADDRESS.sub(" ", text)
    spaced = (fold(text) if is_folded else unicodedata.normalize("NFKC", text).casefold()).translate(_SPACES)
    if spaced.isascii():
        return spaced.split()
    words: list[str] = []
    for run in _UNSPACED.sub(r" \1 ", spaced).split():
        words += map("".join, pairwise(run)) if len(run) > 2 and _UNSPACED.match(run) else [run]
    return words


def find_embedding(rows: Iterable[Features]) -> EmbeddingField | None:
    """Return the feature that most items have a long list of numbers under, if any has fractions in it."""
    found = Counter(
        EmbeddingField(name, len(value))
        for features in rows
        for name, value in features.items()
        if isinstance(value, list) and _is_vector(value)
    )
    return max(sorted(found), key=found.__getitem__, default=None)


def encode_text(
    rows: Iterable[tuple[str | None, Features]], count: int, embedding: EmbeddingField | None, *, is_folded: bool = True
) -> ItemText:
    """Encode `count` items, each a title and features. A word is known by its CRC-32."""
    hashes = array("I")
    weights = array("f")
    ends = array("q", [0])
    embeddings = None if embedding is None else np.zeros((count, embedding.length), np.float32)
    for row, (title, features) in enumerate(rows):
        weighted = _weighted_words(title, features, is_folded)
        found = {zlib.crc32(word.encode()): weight for word, weight in weighted.items()}
        hashes.extend(found)
        weights.extend(found.values())
        ends.append(len(hashes))
        if embedding and embeddings is not None:
            value = features.get(embedding.name)
            if isinstance(value, list) and is_embedding(value) and len(value) == embedding.length:
                embeddings[row] = value
    vocabulary, columns = np.unique(np.asarray(hashes), return_inverse=True)
    words = Sparse((np.asarray(weights), columns.astype(np.int32), np.asarray(ends)), (count, len(vocabulary)))
    words.sort_indices()
    return ItemText(words, vocabulary, embeddings)


def _weighted_words(title: str | None, features: Features, is_folded: bool) -> dict[str, float]:
    weights: dict[str, float] = {}
    for name, value in features.items():
        if not is_number(value):
            for member in categories(value):
                words = words_of(member, is_folded=is_folded)
                if len(words) >= FREE_TEXT_WORDS:
                    weights |= dict.fromkeys(words[:MAX_WORDS], FREE_TEXT_WEIGHT)
                elif words:
                    weights[f"{name}={' '.join(words)}"] = 1.0
    return weights | dict.fromkeys(words_of(title or "", is_folded=is_folded)[:MAX_WORDS], 1.0)


def _is_vector(value: FeatureValue) -> bool:
    assert isinstance(value, list)
    return is_embedding(value) and len(value) >= MIN_EMBEDDING_LENGTH and any(member != int(member) for member in value)
