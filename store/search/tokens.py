"""A text as the words that search compares, alike for items and for queries.

A text is cut at its spaces into chunks, and a chunk into words. A measure is one chunk however it is spaced, so
"2 in. x 4 in." and "2x4" have the same words. A word is a run of letters, a number with its unit, or in a script
without spaces one character. The index knows a word by its own token, and by those that it forms with its neighbours.
"""

import html
import re
import unicodedata
from collections.abc import Iterator, Sequence
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

from store.features.folding import fold
from store.search.units import UNITS, measure, spelt

CODE = "#"
"""Begins the token of an id or a SKU."""
LONGEST_WORD = 40
_GLUE = "~"
"""Stands for a space within a measure."""
_UNSPACED = "\u0e00-\u109f\u1780-\u17ff\u3041-\u30ff\u3400-\u9fff\uac00-\ud7a3\U00020000-\U0003ffff"
"""With Korean, which joins its nouns and particles."""
_LETTER = rf"(?:[a-z]|(?![°{_UNSPACED}])[^\x00-\x7f])"
_UNIT = "|".join(sorted(map(re.escape, UNITS), key=len, reverse=True))
_FRACTION = r"\d\d?/(?:2|3|4|8|16|32|64)(?![\d/])"
_NUMBER = rf"{_FRACTION}|\d{{1,3}}(?:,\d{{3}})+(?![\d,])|\d+(?:\.\d+|,\d\d?(?![\d,]))?|(?<![\w.])\.\d+"
_BY = r"(?:[wdhl]\.?)?_(?:x|by|\*)_(?=\.?\d)"
_SPACED_PART = re.compile(
    rf"\d(?:(?<![\dx.,/]\d) (?={_FRACTION})|(?<=\b\d\d) (?={_FRACTION})"
    rf"|(?:[ -]?(?:{_UNIT})\.?)? ?{_BY.replace('_', ' ?')}| (?:{_UNIT})(?!{_LETTER}|(?<=[a-z])\d|(?<= \w)[-/&][a-z]))"
)
_WORD = re.compile(
    rf"(?:(?P<whole>\d{{1,3}})[-{_GLUE}](?={_FRACTION}))?(?P<number>{_NUMBER})"
    rf"(?:[-{_GLUE}]?(?P<unit>{_UNIT})(?:\.|(?=x\d)|(?!{_LETTER}|(?<=[a-z])\d)))?"
    rf"(?P<by>{_GLUE}?{_BY.replace('_', _GLUE + '?')})?"
    rf"|(?P<character>[{_UNSPACED}])|\b[a-z](?:\+\+|#)(?!\w)|{_LETTER}+"
)
_MARKUP = re.compile(r"https?://\S+|</?[a-zA-Z][^<>]{0,200}>")
_ENTITY = re.compile(r"&#?\w{2,8};")
_APOSTROPHE = re.compile(r"'(?<=[a-z]')(?:(?<!\b[cdjlmnost]')(?<!\bqu')(?<!ll')(?=[a-z])|(?=s\b))")
"""That of "men's", and not that of "l'eau"."""
_NOT_OF_A_CODE = re.compile(r"[\W_]+")


class _Signs(dict[int, str]):
    """A table for `str.translate` that leaves no sign outside ASCII, and spells katakana as hiragana."""

    def __missing__(self, code: int) -> str:
        self[code] = chr(code) if code < 128 or unicodedata.category(chr(code))[0] in "LNM" else " "
        return self[code]


_SIGNS = _Signs({code: chr(code - 0x60) for code in range(0x30A1, 0x30F7)})
_SIGNS |= str.maketrans({"×": "x", "°": "°", "–": " - ", "—": " - "})


class Kind(Enum):
    """What a word is made of."""

    LETTERS = 0
    NUMBER = 1
    CHARACTER = 2


class Word(NamedTuple):
    """One place in a text."""

    token: str
    """A number is spelt one way: "0.75" for "3/4" and ".750"."""
    kind: Kind
    written: str
    unit: str | None = None
    is_side: bool = False
    """Whether it is a number that is followed by another side, as the 2 of "2x4" is."""


class Token(NamedTuple):
    """What the index knows some neighbouring words by."""

    text: str
    first: int
    last: int


def without_markup(text: str) -> str:
    text = _MARKUP.sub(" ", text) if "<" in text or "://" in text else text
    return _ENTITY.sub(lambda found: html.unescape(found[0]), text) if "&" in text else text


def chunks_of(text: str) -> list[str]:
    text = fold(without_markup(text))
    if not text.isascii():
        text = text.translate(_SIGNS)
    if "'" in text:
        text = _APOSTROPHE.sub("", text)
    return _SPACED_PART.sub(_glued, text.replace(_GLUE, " ")).split()


def _glued(found: re.Match[str]) -> str:
    """The 5 of "S5 in black" belongs to a name, and has no unit."""
    before = found.string[max(found.start() - 6, 0) : found.start()].rstrip("0123456789")[-1:]
    return found[0] if before.isalpha() and before != "x" else found[0].replace(" ", _GLUE)


def as_written(chunk: str) -> str:
    return chunk.replace(_GLUE, " ")


def words_of_chunk(chunk: str) -> list[Word]:
    if chunk.isascii() and chunk.isalpha():
        return [Word(chunk[:LONGEST_WORD], Kind.LETTERS, chunk)]
    return [word for found in _WORD.finditer(chunk) for word in _words(found)]


def _words(found: re.Match[str]) -> Iterator[Word]:
    if not (number := found["number"]):
        yield Word(found[0][:LONGEST_WORD], Kind.CHARACTER if found["character"] else Kind.LETTERS, found[0])
        return
    above, _, below = number.partition("/")
    if len(above) == 2 and below in ("2", "4", "8") and int(above[1]) in range(1, int(below), 2):
        # "11/4" is one and a quarter.
        token = spelt(int(above[0]) + int(above[1]) / int(below))
    elif below and int(above) >= int(below):
        # "12/2" is a kind of cable, and no six.
        yield from (Word(part, Kind.NUMBER, part) for part in (found["whole"], above) if part)
        token = below
    elif below:
        token = spelt(int(found["whole"] or 0) + int(above) / int(below))
    elif number.isdigit() or len(number) > 15:
        token = compact(number)[:LONGEST_WORD]
    else:
        token = spelt(float(number.replace(",", "" if number[-4:-3] == "," else ".")))
    yield Word(token, Kind.NUMBER, found[0], UNITS.get(found["unit"]), bool(found["by"]))


def tokens_of(words: Sequence[Word]) -> list[Token]:
    """Return all the tokens of one chunk's words."""
    tokens = [Token(word.token, place, place) for place, word in enumerate(words)]
    for place, word in enumerate(words):
        if word.unit:
            tokens += [Token(measure(word.token, word.unit), place, place), Token(word.unit, place, place)]
    return tokens + list(joint_tokens(words)) if len(words) > 1 else tokens


def joint_tokens(words: Sequence[Word]) -> Iterator[Token]:
    """Yield what the words of one chunk are together: "2x4", "tshirt", "n900v", or two characters."""
    for place, (word, following) in enumerate(pairwise(words)):
        if word.is_side:
            yield Token(f"{word.token}x{following.token}", place, place + 1)
        elif word.kind is following.kind is Kind.CHARACTER:
            yield Token(word.token + following.token, place, place + 1)
        elif len(words) > 2 and (pair := joined([word, following])):
            yield Token(pair, place, place + 1)
    if whole := joined(words):
        yield Token(whole, 0, len(words) - 1)


def joined(words: Sequence[Word]) -> str | None:
    """Return several words as one, unless they would then be another number, or are a size."""
    if len(words) < 2 or any(word.is_side or word.kind is Kind.CHARACTER for word in words):
        return None
    text = "".join(word.token if word.kind is Kind.LETTERS else compact(word.written) for word in words)
    return None if len(text) > LONGEST_WORD or (text.isdigit() and len(text) < 6) else text


def compact(text: str) -> str:
    """Return the letters and digits of a folded text, which is how codes are compared."""
    return text if text.isalnum() else _NOT_OF_A_CODE.sub("", text)
