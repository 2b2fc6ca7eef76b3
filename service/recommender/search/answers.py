"""One search: by its words, by their meaning, and by what others chose after it."""

from typing import NamedTuple

from service.recommender.context import ServingContext
from service.recommender.options import RankingOptions
from service.recommender.search.grades import Graded
from service.recommender.search.meaning import Meaning, TextModel
from service.recommender.search.votes import Learned, learned_of
from service.recommender.search.words import WordSearch
from solver.numerics.arrays import Mask


class Answer(NamedTuple):
    """What a search went by, from which it is explained."""

    words: WordSearch
    meaning: Meaning | None
    learned: Learned | None
    warning: str | None


def search(context: ServingContext, options: RankingOptions, allowed: Mask, at: float | None) -> tuple[Answer, Graded]:
    """Grade the `allowed` items that match. `at` is the request's own time, if it gave one."""
    catalogue = context.catalogue
    query = options.query or ""
    model = TextModel.of(context)
    learned = learned_of(context, query, at)
    shown = (*(options.fields or ()), *(options.facets or ())) if options.for_public else None
    is_a_word = model.encoder.knows if model.encoder else None
    words = WordSearch.of(context.state, context.dataset, catalogue, query, shown=shown, is_a_word=is_a_word)
    meaning = model.meaning(context, words.query)
    found = words.matches(allowed)
    graded = Graded.with_meaning(found, catalogue, meaning, allowed) if meaning else Graded.of(found, catalogue)
    if learned:
        graded = graded.after_learning(learned, catalogue, allowed)
    return Answer(words, meaning, learned, model.warning), graded
