"""The sentences of a search: which words an item has and where, who chose it, and then why it suits the user."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from service.recommender.explanations.claims import MIN_USERS, Clause
from service.recommender.explanations.summaries import ForYou, Narrator, Reasons, Wording
from service.recommender.search.answers import Answer
from service.recommender.search.meaning import CLOSE
from service.recommender.search.readings import FRAGMENT, QueryWord
from service.state.costs import spend
from service.state.search.documents import ID
from solver.scoring.matching import FIELD, ITEM, TITLE
from store.search.tokens import Kind, as_written, chunks_of

_HAS_SUBJECT = re.compile(r"you|it |people |\d")
"""A clause such as "still in your cart" has none, and can only stand first."""
_PARTLY = -1
"""Stands for a field, where an item has only a part of a chunk."""


class _Found(NamedTuple):
    """Where an item has a word, and the word that it has if that is another."""

    field: int
    correction: str | None
    is_whole: bool


class Matching(NamedTuple):
    """Leads with what matched, and goes on with the first reason of the strategy's own wording."""

    answer: Answer
    shown: Mapping[int, int]
    """The item of each product."""
    own: Wording | None

    def clauses(self, narrator: Narrator, item: int, reasons: Reasons, is_rising: bool) -> list[Clause]:
        clauses = list(self._of_words(narrator, self.shown[item]))
        _, meaning, learned, _ = self.answer
        if meaning and not self._has_all(self.shown[item]) and meaning.closeness(np.array([item]))[0] >= CLOSE:
            clauses.append(Clause(f"it is close in meaning to “{self.answer.words.query.text.strip()}”"))
        if learned and (users := learned.users_of(item)) >= MIN_USERS:
            text = f"{users:,} people chose it after the same search"
            clauses.append(Clause(text, {"kind": "searched", "users": users}))
        own = (self.own or ForYou()).clauses(narrator, item, reasons, is_rising)[:1]
        if clauses and own and not _HAS_SUBJECT.match(own[0].text):
            own = [own[0]._replace(text=f"it is {own[0].text}")]
        return [*clauses, *own]

    def _has_all(self, item: int) -> bool:
        return all(self._found(word, item) for word in self.answer.words.query.words if word.is_telling)

    def _of_words(self, narrator: Narrator, item: int) -> Iterator[Clause]:
        query = self.answer.words.query
        by_chunk: dict[int, list[_Found | None]] = {}
        for word in query.words:
            by_chunk.setdefault(word.chunk, []).append(self._found(word, item))
        spellings = _spellings(f"{narrator.catalogue.titles[item] or ''} {query.text}")
        by_field: dict[int, dict[int, str]] = {}
        mistyped = []
        for place, words in by_chunk.items():
            if not (found := [each for each in words if each]):
                continue
            text = spellings.get(chunk := query.chunks[place], as_written(chunk))
            field, correction, _ = found[0]
            if len(words) == 1 and correction:
                mistyped.append(f"“{text}”")
                written = spellings.get(correction, correction)
                text = written.lower() if text.islower() else written
            elif any(each != (field, None, True) for each in words):
                field = _PARTLY
            field = ID if field == TITLE and not narrator.catalogue.titles[item] else field
            by_field.setdefault(field, {})[place] = text
        names = self.answer.words.lexicon.index.fields.names
        partly = by_field.pop(_PARTLY, None)
        parts = [f"{_quoted(own)} in its {names[field].replace('_', ' ')}" for field, own in by_field.items()]
        parts += [f"part of {_quoted(partly)}"] if partly else []
        if parts:
            note = f" (you typed {_listed(mistyped)})" if mistyped else ""
            yield Clause(f"it matches {_listed(parts)}{note}")

    def _found(self, word: QueryWord, item: int) -> _Found | None:
        lexicon = self.answer.words.lexicon
        spend(5 * len(word.readings) + word.uses / 500)
        options = [
            (-reading.quality * lexicon.weights[field], lexicon.index.fields.names[field], field, reading)
            for reading in word.readings
            for field in reading.postings[reading.postings[:, ITEM] == item, FIELD].tolist()
        ]
        if not options:
            return None
        *_, field, reading = min(options, key=lambda option: option[:2])
        return _Found(field, reading.correction, reading.quality != FRAGMENT or word.word.kind is Kind.CHARACTER)


def _spellings(text: str) -> dict[str, str]:
    """Return how each chunk was written. The last spelling holds."""
    pieces = (piece.strip(",;:()“”!?") for piece in text.split())
    return {chunks[0]: piece for piece in pieces if len(chunks := chunks_of(piece)) == 1}


def _quoted(chunks: Mapping[int, str]) -> str:
    """Neighbours in the query share their quotation marks."""
    runs: list[str] = []
    for place, text in chunks.items():
        runs.append(f"{runs.pop()} {text}" if place - 1 in chunks else text)
    return _listed([f"“{run}”" for run in runs])


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
