"""The main recipe: the one-class model as `taste`, blended with sequence, trend, repeat and text.

The signals are fitted on the data before a cut, and the weights on what came after it. Then the signals are fitted on
everything, and the weights are kept. Without times, the cut is a random split. The recurrent network is slow to train,
so it goes on from where it stood at the cut, and only if it was given a weight.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solver.meanings import INTEREST
from solver.models import comebacks
from solver.models.data import Progress, TrainingData
from solver.models.item_table import ItemTable, neighbours_per_item
from solver.models.one_class.model import OneClassModel
from solver.models.one_class.params import OneClassParams
from solver.models.recurrent import fitting
from solver.models.recurrent.fitting import EarlierNetwork, fit_network, kept_network
from solver.models.recurrent.signal import RecurrentSignal
from solver.models.sales import SalesSignal
from solver.models.sequence_counts import REACH
from solver.models.signals import Blend, SignalData, TrainedModel
from solver.models.text import EmbeddingsSignal, WordsSignal, vectors_from_neighbours
from solver.numerics.arrays import Arrays, Matrix
from solver.numerics.threads import single_threaded_blas
from worker.matrices.comebacks import learn_comebacks
from worker.matrices.events import data_before, positive_events, time_cut
from worker.matrices.sampled import positive_counts
from worker.matrices.storage import ArrayStorage
from worker.recipes.contract import Recipe, TrainRequest, TrainResult
from worker.tuning.blending import (
    TASTE_ALONE,
    ChosenBlend,
    choose_at_random,
    choose_in_time,
    default_weights,
    learned_signals,
)
from worker.tuning.comparison import MODEL, POPULARITY, REPLAY_K, Comparison
from worker.tuning.goals import ChosenGoals, choose_goals, purchase_cut, unlearned_goals
from worker.tuning.little_data import shows_taste
from worker.tuning.one_class.metrics import subprogress
from worker.tuning.questions import ModelView, Replay, untimed_questions
from worker.tuning.validation import K, Validation
from worker.tuning.variety import varied_weights

MOMENTS = 8_000
PURCHASE_MOMENTS = 5_000
USERS = 2_000
MAX_SCORES = 400_000_000
"""A large catalogue gets fewer questions, down to a thousand, so that questions times items stays under this."""
MAX_TYPES = 4
_TEXT = WordsSignal.name, EmbeddingsSignal.name
_NO_COLD_START: dict[str, Any] = {"cold_users": {}, "cold_items": {}, "gains": {"features": 0.0, "graph": 0.0}}
_SIGNAL_OF = {
    "live_sequence": "sequence",
    "recurrent": "sequence",
    "openings": "trend",
    "popularity": "trend",
    "words": "text",
    "embeddings": "text",
}


@dataclass(frozen=True)
class BlendedRecipe:
    """`factors` tunes and fits the factor model, in this process or on a cluster."""

    factors: Recipe[TrainingData, TrainResult]
    storage: ArrayStorage
    count_signals: Callable[[TrainingData, SignalData], dict[str, Arrays]] | None = None
    """Fits the signals that are counted from events, and the comebacks, on a cluster: the data holds only a sample."""

    def estimate_bytes(self, users: int, items: int, entries: int, params: OneClassParams) -> int:
        # The tables of sequence and text are held twice while the weights are learned.
        tables = 48 * min(items * neighbours_per_item(items), 2 * REACH * entries)
        network = fitting.estimate_bytes(items, entries) if params.use_time else 0
        return self.factors.estimate_bytes(users, items, entries, params) + tables + network

    @single_threaded_blas()
    def train(self, data: TrainingData, request: TrainRequest[OneClassParams]) -> TrainResult:
        cut = time_cut(data.events)
        is_measured = request.tune or request.params.measure
        share = 0.9 if not is_measured else 0.5 if cut is not None else 0.8
        result = self.factors.train(data, replace(request, progress=subprogress(request.progress, 0, share)))

        began = time.perf_counter()
        warm = request.warm_start
        earlier = warm.blend if warm else None
        known = _text_of(earlier) if warm and earlier and warm.has_same_text else {}
        counting = subprogress(request.progress, share, share + 0.05)
        whole = self._with_signals(data, result, cut is not None, known, counting)
        blend = replace(whole.blend, live=request.params.use_time)
        fitted = time.perf_counter()
        weighing = replace(request, progress=subprogress(request.progress, share + 0.05, 1))
        metrics = result.metrics
        goals = None
        is_unjudged = (cut is None and not metrics) if is_measured else warm is None
        if is_unjudged and not shows_taste(data):
            weights = {}
            metrics = {"rule": POPULARITY}
        elif not is_measured:
            if warm and earlier and blend.timed and RecurrentSignal.name in earlier.weights:
                start = EarlierNetwork(earlier.arrays[RecurrentSignal.name], warm.item_rows)
                if warm.is_recent:
                    blend = _plus_network(blend, kept_network(start))
                else:
                    blend = self._with_network(data, blend, start, weighing.progress)
            weights = _unlearned_weights(blend, earlier)
        elif cut is not None:
            choosing = replace(weighing, progress=subprogress(weighing.progress, 0, 0.85))
            (weights, name, comparison, trend_shares), goals = self._choose_in_time(data, cut, result, blend, choosing)
            if RecurrentSignal.name in weights:
                at_cut = comparison.blends[name].arrays[RecurrentSignal.name]
                start = EarlierNetwork(at_cut, np.arange(len(whole.item_counts)))
                blend = self._with_network(data, blend, start, subprogress(weighing.progress, 0.85, 1))
            if trend_shares:
                trained = replace(whole, blend=replace(blend, weights=weights))
                weights = varied_weights(ModelView.of(data, trained), trained, trend_shares)
            metrics = _NO_COLD_START | metrics | _measures(comparison, name, "time")
            metrics["replay"] = comparison.report(name, REPLAY_K)
            metrics |= {"goals": goals.reports} if goals else {}
        elif metrics and (blend.arrays.keys() & set(_TEXT) or not _is_clearly_personal(metrics)):
            weights, name, comparison, _ = self._choose_at_random(data, result, blend, weighing)
            metrics = metrics if name == TASTE_ALONE else metrics | _measures(comparison, name, "random")
        else:
            weights = _unlearned_weights(blend, None)
        goal_weights = goals.weights if goals else unlearned_goals(blend, earlier)
        return replace(
            result,
            model=whole.factor_model,
            blend=replace(blend, weights=weights, goal_weights=goal_weights),
            metrics=metrics and {"rule": None} | metrics | {"signals": _signal_names(weights)},
            fit_seconds=result.fit_seconds + fitted - began,
            tune_seconds=result.tune_seconds + time.perf_counter() - fitted,
        )

    def _choose_in_time(
        self, data: TrainingData, cut: float, result: TrainResult, blend: Blend, request: TrainRequest[OneClassParams]
    ) -> tuple[ChosenBlend, ChosenGoals | None]:
        """Choose the weights for engagement and, where there are enough purchases, those for the other goals."""
        assert data.events
        goals_cut = purchase_cut(data.events, cut) if SalesSignal.name in blend.arrays else None
        share = 1 if goals_cut is None else 0.6
        first, second = (
            replace(request, progress=subprogress(request.progress, *span)) for span in ((0, share), (share, 1))
        )
        view, trained = self._before(data_before(data, cut, self.storage), result, blend, first)
        with_network = self._with_network(view.data, trained.blend, None, subprogress(first.progress, 0.2, 0.6))
        replay = Replay.of(data.events, cut, _question_count(data, MOMENTS))
        chosen = choose_in_time(view, replace(trained, blend=with_network), replay, subprogress(first.progress, 0.6, 1))
        if goals_cut is None:
            return chosen, None
        if goals_cut != cut:
            view, trained = self._before(data_before(data, goals_cut, self.storage), result, blend, second)
        if SalesSignal.name not in trained.blend.arrays:
            return chosen, None
        replay = Replay.of_purchases(data.events, goals_cut, _question_count(data, PURCHASE_MOMENTS))
        return chosen, choose_goals(view, trained, replay, subprogress(second.progress, 0.2, 1))

    def _choose_at_random(
        self, data: TrainingData, result: TrainResult, blend: Blend, request: TrainRequest[OneClassParams]
    ) -> ChosenBlend:
        # The search has used the two splits before this one, and would be flattered by them.
        seed = request.params.seed
        validation = Validation.hold_out(data, seed + 2) or Validation.hold_out(data, seed)
        assert validation
        view, trained = self._before(validation.data, result, blend, request)
        asked = np.random.default_rng(seed).permutation(len(validation.users))[: _question_count(data, USERS)]
        questions = untimed_questions(view, validation.users[asked], validation.relevant[asked])
        return choose_at_random(view, trained, list(questions), subprogress(request.progress, 0.2, 1))

    def _before(
        self, earlier: TrainingData, result: TrainResult, blend: Blend, request: TrainRequest[OneClassParams]
    ) -> tuple[ModelView, TrainedModel]:
        """Fit the chosen settings on part of the data. Text does not depend on events, so its tables are shared."""
        params = OneClassParams.model_validate(result.params | {"measure": False})
        again = TrainRequest(params, False, request.memory_budget, subprogress(request.progress, 0, 0.15))
        progress = subprogress(request.progress, 0.15, 0.2)
        trained = self._with_signals(
            earlier, self.factors.train(earlier, again), blend.timed, _text_of(blend), progress
        )
        arrays = {name: own for name, own in trained.blend.arrays.items() if name in blend.arrays}
        trained = replace(trained, blend=replace(trained.blend, arrays=arrays, type_names=blend.type_names))
        return ModelView.of(earlier, trained), trained

    def _with_network(
        self, data: TrainingData, blend: Blend, start: EarlierNetwork | None, progress: Progress
    ) -> Blend:
        """Add the recurrent network to a timed blend, if the data suits one."""
        given = SignalData(positive_events(data, self.storage), positive_counts(data).items, None, True, progress)
        return _plus_network(blend, fit_network(given, start))

    def _with_signals(
        self, data: TrainingData, result: TrainResult, timed: bool, known: dict[str, Arrays], progress: Progress
    ) -> TrainedModel:
        """Fit each signal that is not `known`, and give items without history vectors from their text."""
        user_counts, counts = positive_counts(data)
        given = SignalData(positive_events(data, self.storage), counts, data.text, timed, progress)
        if self.count_signals:
            known = known | self.count_signals(data, given)
        arrays = {
            signal.name: known[signal.name] if signal.name in known else signal.fit(given)
            for signal in learned_signals()
        }
        arrays = {name: own for name, own in arrays.items() if own}
        if data.events:
            arrays[comebacks.KEY] = known.get(comebacks.KEY) or learn_comebacks(data).pack()
        model = result.model
        tables = [ItemTable.unpack(arrays[name]) for name in _TEXT if name in arrays]
        if tables and isinstance(model, OneClassModel) and len(cold := np.flatnonzero(counts == 0)):
            cosines = sum(table.rows(cold, len(counts)) for table in tables) / len(tables)
            model.item_factors[cold] = vectors_from_neighbours(
                cosines, model.item_factors, counts, model.item_factors[cold]
            )
        blend = Blend({}, arrays, timed, True)
        if timed:
            usual_length = float(np.median(np.sqrt(np.vecdot(model.item_factors, model.item_factors))[counts > 0]))
            blend = replace(blend, type_names=_type_names(data), usual_length=usual_length)
        return TrainedModel(model, counts, int(np.count_nonzero(user_counts)), blend)


def _text_of(blend: Blend) -> dict[str, Arrays]:
    return {name: blend.arrays.get(name, {}) for name in _TEXT}


def _plus_network(blend: Blend, arrays: Arrays) -> Blend:
    return replace(blend, arrays={**blend.arrays, RecurrentSignal.name: arrays}) if arrays else blend


def _signal_names(weights: dict[str, Matrix]) -> list[str]:
    """Name the signals in use, as explanations do."""
    return list(dict.fromkeys(_SIGNAL_OF.get(name, name) for name in weights)) or ["trend"]


def _unlearned_weights(blend: Blend, earlier: Blend | None) -> dict[str, Matrix]:
    """Return an earlier blend's weights if they fit this one's signals, and otherwise the defaults."""
    defaults = default_weights(blend)
    if earlier and blend.has_features_of(earlier) and earlier.weights.keys() <= defaults.keys():
        return dict(earlier.weights)
    return {name: table for name, table in defaults.items() if table.any()}


def _type_names(data: TrainingData) -> list[str]:
    """Return the commonest event types after the first, which the others are measured against."""
    assert data.events
    names = data.events.type_names
    counts = data.events.type_counts * np.isin(data.events.rules.meanings, INTEREST)
    ranked = sorted((code for code in range(len(names)) if counts[code]), key=lambda code: (-counts[code], names[code]))
    return [names[code] for code in ranked[1:MAX_TYPES]]


def _question_count(data: TrainingData, most: int) -> int:
    return int(np.clip(MAX_SCORES // data.positives.shape[1], min(1_000, most), most))


def _is_clearly_personal(metrics: dict[str, Any]) -> bool:
    """Say whether taste beats popularity by so much that no closer look is needed. An NDCG's deviation is under ½."""
    return bool(metrics["ndcg"] - metrics[POPULARITY]["ndcg"] > 2 / metrics["users"] ** 0.5)


def _measures(comparison: Comparison, name: str, split: str) -> dict[str, Any]:
    measures = {"k": K, "split": split, "users": len(comparison), **comparison.measures(name)}
    return measures | {
        POPULARITY: comparison.measures(POPULARITY),
        "rule": None if name in (MODEL, TASTE_ALONE) else name,
    }
