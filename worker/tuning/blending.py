"""Choosing a blend's weights on questions that its signals have not seen, and checking it against the simple rules."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solver.models.blend import Choice, fit_blend
from solver.models.data import Progress
from solver.models.recommender import Recommender
from solver.models.recurrent.signal import RecurrentSignal
from solver.models.registry import signal_classes
from solver.models.repeat import RepeatTerm
from solver.models.sequence import LiveSequenceSignal, SequenceSignal
from solver.models.signals import (
    CONTEXTS,
    NO_HISTORY,
    RETURNING,
    WITHOUT_OWN,
    Blend,
    LearnedSignal,
    TermInputs,
    TrainedModel,
)
from solver.models.text import EmbeddingsSignal, WordsSignal
from solver.models.trend import TrendSignal
from solver.numerics.arrays import Indices, Mask, Matrix
from solver.scoring.scorer import Scorer
from worker.tuning.comparison import (
    MODEL,
    OWN_ITEMS,
    POPULARITY,
    REPLAY_K,
    Comparison,
    in_every_context,
    simple_rules,
)
from worker.tuning.questions import ModelView, Question, Replay
from worker.tuning.variety import bearable_shares

CANDIDATES = 30, 150
"""Each signal proposes between these many, and so does their sum.

Items that are new to a user are seldom among the first few, so where questions are few, each gets more of them.
"""
_PROPOSALS = 240_000
RANDOM_CANDIDATES = 10
MIN_JUDGED = 300
"""The last quarter of the moments judges the weights, or up to half of them if that is needed to reach this many."""
CLEARLY = 1.5
SLIGHTLY = 0.25
"""Standard errors by which one blend has to beat another."""
FLOOR = 0.02
"""Text keeps this share of its default weights where it does not help, so that it still orders the new items."""
GAIN_BESIDE_NETWORK = 0.02
"""The counts of pairs say much the same as the network, and take a request as long. Beside it, each signal of those is
kept only if it raises the log-likelihood by this for each choice."""
TASTE_ALONE = "taste alone"
_PAIR_COUNTS = SequenceSignal.name, LiveSequenceSignal.name
_TEXT = WordsSignal.name, EmbeddingsSignal.name
_IDEAL_GAINS = (1 / np.log2(np.arange(2, REPLAY_K + 2))).cumsum()


class ChosenBlend(NamedTuple):
    """The weights to serve with, the name of the blend or rule that they belong to, and how they all compared."""

    weights: dict[str, Matrix]
    name: str
    comparison: Comparison
    trend_shares: Sequence[float] = ()
    """The factors by which the trend's weights could be lowered at little cost."""


def learned_signals() -> list[type[LearnedSignal]]:
    return [signal for signal in signal_classes() if issubclass(signal, LearnedSignal)]


def default_weights(blend: Blend) -> dict[str, Matrix]:
    """Return the weights for data that is too little to learn any from."""
    defaults = {signal.name: signal.default_weights(blend) for signal in learned_signals()}
    return in_every_context({name: weights for name, weights in defaults.items() if weights is not None})


def collect_and_compare(
    view: ModelView,
    replay: Replay,
    collector: "Collector",
    compare: Callable[[float], list[Comparison]],
    progress: Progress,
    *,
    adds_lists: bool = False,
) -> list[Comparison]:
    """Collect every question, and ask the last ones of the comparisons that `compare` fits on those before.

    It is given the time of the first judged question. With `adds_lists`, the items that the first comparison lists are
    among a question's candidates.
    """
    first_judged = len(replay) - max(len(replay) // 4, min(len(replay) // 2, MIN_JUDGED))
    comparisons: list[Comparison] = []
    for number, question in enumerate(replay.questions(view)):
        progress(number / len(replay))
        if number == first_judged:
            comparisons = compare(replay.moments.times[number])
        inputs = collector.recommender.inputs(question.items, question.user)
        lists = [comparison.ask(question, inputs) for comparison in comparisons]
        collector.add(question, inputs, lists[0] if lists and adds_lists else None)
    return comparisons


def choose_in_time(view: ModelView, trained: TrainedModel, replay: Replay, progress: Progress) -> ChosenBlend:
    """Fit the weights on the first moments, compare them with the rules on the rest, and then fit them on all."""
    blend = replace(trained.blend, weights=default_weights(trained.blend))
    collector = Collector(view, replace(trained, blend=blend), _PROPOSALS // len(replay))

    def compare(_: float) -> list[Comparison]:
        fitted = replace(blend, weights=collector.fit(progress))
        blends = {MODEL: fitted}
        if "taste" in fitted.weights:
            blends[TASTE_ALONE] = replace(blend, weights=_taste_alone(blend, fitted))
        return [Comparison(view, trained, blends | simple_rules(blend))]

    (comparison,) = collect_and_compare(view, replay, collector, compare, progress, adds_lists=True)
    name = _winner(comparison, SLIGHTLY)
    weights = dict(comparison.blends[name].weights)
    if name not in (MODEL, OWN_ITEMS):
        return ChosenBlend(weights, name, comparison)
    learned = collector.fit(progress)
    weights = learned if name == MODEL else _for_lists_with_own(weights, learned)
    return ChosenBlend(weights, name, comparison, collector.trend_shares(learned))


def choose_at_random(
    view: ModelView, trained: TrainedModel, questions: Sequence[Question], progress: Progress
) -> ChosenBlend:
    """Without times there are only a few weights, so they are fitted and compared on the same questions."""
    blend = replace(trained.blend, weights=default_weights(trained.blend))
    collector = Collector(view, replace(trained, blend=blend), 0)
    inputs: list[TermInputs] = []
    for question in questions:
        progress(len(inputs) / len(questions) / 2)
        inputs.append(collector.recommender.inputs(question.items, question.user))
        collector.add(question, inputs[-1], None)
    fitted = replace(blend, weights=collector.fit(progress))
    blends = {TASTE_ALONE: replace(blend, weights=_taste_alone(blend, fitted)), MODEL: fitted}
    comparison = Comparison(view, trained, blends | simple_rules(blend))
    for question, own in zip(questions, inputs, strict=True):
        progress(0.5 + len(comparison) / len(questions) / 2)
        comparison.ask(question, own)
    name = _winner(comparison, CLEARLY)
    return ChosenBlend(dict(comparison.blends[name].weights), name, comparison)


class Collector:
    """Gathers each question's candidates with their features."""

    def __init__(self, view: ModelView, trained: TrainedModel, candidates: int) -> None:
        self.recommender = Recommender(trained)
        self._count = int(np.clip(candidates, *CANDIDATES))
        self._view = view
        self._blend = trained.blend
        self._signals = [
            each for each in self.recommender.signals if isinstance(each, LearnedSignal) and each.weights is not None
        ]
        self._random = np.random.default_rng(0)
        self._choices: list[Choice] = []
        self._answered_at: list[float] = []

    def add(self, question: Question, inputs: TermInputs, listed: Indices | None) -> None:
        """Take the question for a list without the user's own items and, if any stays, for the list with those.

        A question whose answers no signal proposes says little of the top of a list, and is passed over.
        """
        feedback = question.user.feedback
        staying = self._view.staying(self.recommender, question.user)
        without_own = staying & (feedback.weights <= 0)
        candidates = self._candidates(inputs, staying, without_own, listed)
        chosen = np.isin(candidates, question.answers, assume_unique=True)
        if not chosen.any():
            return
        features = np.hstack([signal.features(inputs, candidates) for signal in self._signals], dtype=np.float32)
        lists = {inputs.for_list(staying).recent.context: (staying, 2 * CANDIDATES[0])}
        lists[inputs.recent.context] = without_own, 2 * self._count
        for context, (own, depth) in lists.items():
            left_out = feedback.items[~own]
            kept = ~np.isin(candidates, left_out, assume_unique=True)
            if chosen[kept].any():
                # An answer weighs what it would add to the question's NDCG.
                answers = len(np.setdiff1d(question.answers, left_out, assume_unique=True))
                weights = chosen[kept] / _IDEAL_GAINS[min(answers, REPLAY_K) - 1]
                self._choices.append(Choice(context, features[kept], weights, depth))
                self._answered_at.append(question.answered_at)

    def fit(self, progress: Progress, answered_before: float = np.inf) -> dict[str, Matrix]:
        defaults = self._blend.weights
        widths = {signal.name: defaults[signal.name].shape[1] for signal in self._signals}
        least_evidence = {signal.name: signal.least_evidence for signal in self._signals}
        expected = np.hstack([np.broadcast_to(each.expected_weights, widths[each.name]) for each in self._signals])
        choices = [
            choice for choice, time in zip(self._choices, self._answered_at, strict=True) if time < answered_before
        ]
        weights: dict[str, Matrix] = {}
        if RecurrentSignal.name in widths:
            stricter = dict.fromkeys(_PAIR_COUNTS, GAIN_BESIDE_NETWORK * len(choices))
            weights = fit_blend(choices, widths, least_evidence | stricter, lambda _: progress(0), expected)
        if RecurrentSignal.name not in weights:
            weights = fit_blend(choices, widths, least_evidence, lambda _: progress(0), expected)
        if not any(signal.is_personal and signal.name in weights for signal in self._signals):
            return weights if self._blend.timed else {}
        floors = {name: FLOOR * defaults[name] for name in _TEXT if name in defaults}
        if self._blend.timed:
            return weights | {name: floor for name, floor in floors.items() if name not in weights}
        # All the questions were of one context. Text serves the users who have a vector, so taste has a floor too.
        weights = {name: np.tile(table[RETURNING], (CONTEXTS, 1)) for name, table in weights.items()}
        floors["taste"] = FLOOR * defaults["taste"]
        return weights | {name: np.maximum(weights.get(name, floor), floor) for name, floor in floors.items()}

    def trend_shares(self, weights: dict[str, Matrix]) -> list[float]:
        defaults = self._blend.weights
        whole = {signal.name: weights.get(signal.name, 0 * defaults[signal.name]) for signal in self._signals}
        return bearable_shares(self._choices, whole)

    def _candidates(self, inputs: TermInputs, staying: Mask, without_own: Mask, listed: Indices | None) -> Indices:
        vectors = inputs.items.vectors
        new = self._view.eligible(inputs.user, without_own)
        left_out = inputs.user.feedback.items[~staying]
        scorer = self.recommender.scorer_of(inputs)
        found = [scorer.top_k(new, self._count).items, self._random.integers(len(vectors), size=RANDOM_CANDIDATES)]
        for term in scorer.terms:
            if isinstance(term, RepeatTerm):
                own = np.setdiff1d(term.scores.items, left_out, assume_unique=True)
                found.append(own[np.argsort(-scorer.score(own), kind="stable")[: 2 * self._count]])
            else:
                ranked = Scorer(vectors, [term]).top_k(new, self._count)
                # Items that tie at the bottom are those that the term says nothing of.
                found.append(ranked.items[ranked.scores != 0])
        if listed is not None:
            found.append(listed)
        return np.setdiff1d(np.concatenate(found), left_out)


def _for_lists_with_own(rule: dict[str, Matrix], fitted: dict[str, Matrix]) -> dict[str, Matrix]:
    """Return the rule's weights for lists with the user's own items. It says nothing of the others."""
    with_own = (np.arange(CONTEXTS) != WITHOUT_OWN)[:, None]
    return {name: np.where(with_own, rule.get(name, 0), fitted.get(name, 0)) for name in fitted | rule}


def _taste_alone(defaults: Blend, fitted: Blend) -> dict[str, Matrix]:
    """Return taste at its fitted scale, with only as much text as orders the new items, and trends for strangers."""
    taste = np.zeros(defaults.weights["taste"].shape)
    scale = taste[:, 0] = max(float(fitted.weights["taste"][-1, 0]), 0.1) if "taste" in fitted.weights else 1.0
    weights = {"taste": taste} | {
        name: FLOOR * scale * defaults.weights[name] for name in _TEXT if name in defaults.weights
    }
    if defaults.timed:
        weights[TrendSignal.name] = FLOOR * scale * defaults.weights[TrendSignal.name]
        weights[TrendSignal.name][NO_HISTORY] = fitted.weights[TrendSignal.name][NO_HISTORY]
    return weights


def _winner(comparison: Comparison, over_taste: float) -> str:
    """Go from the simplest blend to the fullest, taking each only if it beats the last one taken by enough."""
    ndcg = {name: comparison.ndcg(name) for name in comparison.blends}
    best_rule = max((name for name in ndcg if name not in (MODEL, TASTE_ALONE)), key=lambda name: ndcg[name].mean())
    # The blend holds the rule of the user's own items, so it need only do no worse.
    margins = {TASTE_ALONE: over_taste, OWN_ITEMS: 0}
    winner = POPULARITY
    for name in (name for name in (best_rule, TASTE_ALONE, MODEL) if name in ndcg):
        gains = ndcg[name] - ndcg[winner]
        if gains.mean() > margins.get(winner, CLEARLY) * gains.std() / len(gains) ** 0.5:
            winner = name
    return winner
