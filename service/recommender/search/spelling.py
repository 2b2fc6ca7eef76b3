"""What a shopper may have meant by a word that the catalogue lacks, or hardly has."""

import re
from typing import NamedTuple

from service.recommender.search.lexicon import Lexicon

MOST_CORRECTIONS = 5
MIN_LETTERS = 3
TWO_MISTAKES_FROM = 8
SOUNDS_ALIKE_FROM = 5
"""From so many letters on, a word may have a mistake more if it sounds the same: "vynal" is "vinyl"."""
_FURTHER_MISTAKE = 0.8
_FIRST_LETTER = 0.9
"""People seldom get it wrong."""
_COMMONNESS = 0.08
"""The power of a word's count by which it is the likelier one."""
_SOUNDS = str.maketrans("cqz", "kks", "aeiouyh")
_DOUBLED = re.compile(r"(.)\1+")


class Correction(NamedTuple):
    """A word of the catalogue, with its number of postings, and how likely it is beside the likeliest."""

    word: str
    uses: int
    likelihood: float
    mistakes: int


def corrections(lexicon: Lexicon, typed: str, *, is_doubtful: bool = False) -> list[Correction]:
    """Return the likeliest first. If it `is_doubtful` that there is a mistake at all, there is only one."""
    if len(typed) < MIN_LETTERS + is_doubtful:
        return []
    found = _within(lexicon, typed, 1)
    if not (found or is_doubtful) and len(typed) >= SOUNDS_ALIKE_FROM:
        found = _within(lexicon, typed, 2 if len(typed) < TWO_MISTAKES_FROM else 3)
    found.sort(key=lambda each: -each.likelihood)
    return [each._replace(likelihood=each.likelihood / found[0].likelihood) for each in found[:MOST_CORRECTIONS]]


def _within(lexicon: Lexicon, typed: str, most: int) -> list[Correction]:
    allowed = 2 if len(typed) >= TWO_MISTAKES_FROM else 1
    found = []
    for word, mistakes in lexicon.near(typed, most):
        is_near = mistakes <= allowed or _sound(word) == _sound(typed)
        if mistakes and is_near and len(word) >= MIN_LETTERS and (uses := len(lexicon.postings(word))):
            likelihood = uses**_COMMONNESS * _FURTHER_MISTAKE**mistakes * (1 if word[0] == typed[0] else _FIRST_LETTER)
            found.append(Correction(word, uses, likelihood, mistakes))
    return found


def _sound(word: str) -> tuple[bool, str]:
    """Return whether a word begins with a vowel, and its consonants."""
    consonants = word.replace("ph", "f").replace("ce", "se").replace("ci", "si").translate(_SOUNDS)
    return word[0] in "aeiou", _DOUBLED.sub(r"\1", consonants)


def two_words(lexicon: Lexicon, typed: str) -> tuple[str, str] | None:
    """Return the two words that were typed with no space between them, or with a letter in its place."""
    for skipped in (0, 1):
        halves = [(typed[:cut], typed[cut + skipped :]) for cut in range(MIN_LETTERS, len(typed) - skipped - 2)]
        uses = [
            len(lexicon.postings(first)) and min(len(lexicon.postings(first)), len(lexicon.postings(second)))
            for first, second in halves
        ]
        if any(uses):
            return halves[uses.index(max(uses))]
    return None
