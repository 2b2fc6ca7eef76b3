"""A query's words, each with the ways in which an item can have it, and how good each way is."""

from dataclasses import dataclass, field
from typing import NamedTuple

from solver.numerics.arrays import Indices
from store.search.languages import CONNECTIVES
from store.search.tokens import Kind, Word

# How good each way is, beside the word as it was typed.
EXACT_CODE = 1.5
OTHER_FORM = 0.95
SAME_MEANING = 0.9
COMPLETED = 0.85
CORRECTED = 0.8
IN_COMPOUND = 0.75
FRAGMENT = 0.55
"""A number without its unit, a part of a model number, or one character of several."""
GUESSED = 0.5


class Reading(NamedTuple):
    """Some postings that stand for a word."""

    postings: Indices
    quality: float
    is_telling: bool
    """Whether this alone makes an item a match. A number or a small word does not."""
    is_guess: bool
    """Whether the word was found as it was typed too, and this is only in case another was meant."""
    correction: str | None


@dataclass(slots=True)
class QueryWord:
    """A word of a query, with the number of the chunk that it is a part of."""

    word: Word
    chunk: int
    importance: float = 1.0
    is_telling: bool = True
    readings: list[Reading] = field(default_factory=list)

    def add(
        self,
        postings: Indices,
        quality: float,
        *,
        is_telling: bool | None = None,
        is_guess: bool = False,
        correction: str | None = None,
    ) -> None:
        if len(postings):
            is_telling = self.is_telling if is_telling is None else is_telling
            self.readings.append(Reading(postings, quality, is_telling, is_guess, correction))

    @property
    def uses(self) -> int:
        return sum(len(reading.postings) for reading in self.readings)


class ReadQuery(NamedTuple):
    """A query as it is searched."""

    text: str
    chunks: list[str]
    words: list[QueryWord]

    @property
    def noun(self) -> int:
        """The place of the word that says what is wanted, "case" in "red case for iphone 5", or −1."""
        noun = -1
        for place, each in enumerate(self.words):
            if each.word.token in CONNECTIVES and noun >= 0:
                break
            if each.word.kind is Kind.LETTERS and each.is_telling and each.readings:
                noun = place
        return noun
