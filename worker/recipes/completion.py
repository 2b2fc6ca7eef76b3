"""The joint-completion recipe. It learns from the features alone, one table at a time."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import orjson

from solver.models.completion.continuation import MAX_STEPS, penalties
from solver.models.completion.model import PartialTable
from solver.models.completion.params import CompletionParams
from solver.models.completion.selection import FOLDS, CrossValidated, FoldPlan, SolverLimits, cross_validate, solve
from solver.models.data import Progress, UnsuitableDataError
from solver.numerics.arrays import Matrix
from solver.numerics.threads import single_threaded_blas
from store.features.completions.codecs import Codec, Labels
from store.features.completions.completer import Completer, Completion
from store.features.completions.layout import MAX_COLUMNS, Layout
from worker.recipes.contract import TrainRequest
from worker.tuning.coordinate_search import CoordinateSearch, ParamValues
from worker.tuning.pattern_search import climb

TRIALS = 5
MAX_ROWS = 20_000
MAX_CELLS = 500_000
"""A larger table is learnt from a sample. Every row is still completed, from its own features, when asked for."""


@dataclass(frozen=True)
class CompletionResult:
    """A trained joint-completion model, with its parameters, cross-validation metrics and timings."""

    model: Completion
    params: dict[str, Any]
    metrics: dict[str, Any]
    tune_seconds: float
    fit_seconds: float


@single_threaded_blas()
def train(features: Mapping[str, Sequence[str]], request: TrainRequest[CompletionParams]) -> CompletionResult:
    """Tune and fit a completer for each table.

    `features` holds, under `users` and `items`, each row's features as JSON.
    """
    params = request.params
    began = time.perf_counter()
    wanted = [name for name in features if params.table in (name, "both")]
    tables = {name: found for name in wanted if (found := _tabulate(features[name], params.seed))}
    if not tables:
        raise UnsuitableDataError(
            f"joint-completion fills gaps in attributes, but the {' and '.join(wanted)} have no attribute to learn"
            " from. Import categories, tags or numbers that several of them share."
        )
    limits = SolverLimits(params.iterations or MAX_STEPS, params.rank)
    fit_seconds = 0.0
    completers: dict[str, Completer] = {}
    metrics: dict[str, Any] = {"split": "cross-validation", "folds": FOLDS}
    for name, (layout, table) in tables.items():
        choice = _choose(
            layout, table, request, limits, _share_of_progress(request.progress, len(completers), 0.9, len(tables))
        )
        chosen = {"method": choice.method, "label_weight": choice.label_weight, "regularization": choice.penalty}
        metrics[name] = {"rows": len(table.values), **chosen, "attributes": _report(layout, table, choice)}

        started = time.perf_counter()
        progress = _share_of_progress(request.progress, len(completers) + 0.9, 0.1, len(tables))
        model = solve(table, choice.method, choice.label_weight, choice.penalty, limits, progress).model
        completers[name] = Completer(_calibrated(layout, table, choice), model)
        fit_seconds += time.perf_counter() - started
    used = params.model_dump() | (chosen if len(tables) == 1 else {})
    return CompletionResult(
        Completion(completers), used, metrics, time.perf_counter() - began - fit_seconds, fit_seconds
    )


def estimate_bytes(users: int, items: int, entries: int, params: CompletionParams) -> int:
    """Return the peak memory of training, including the features that it is given."""
    return 300 * (users + items) + 100 * FOLDS * min(MAX_CELLS, MAX_COLUMNS * max(users, items))


def _share_of_progress(progress: Progress, start: float, length: float, whole: float) -> Progress:
    return lambda done: progress((start + length * done) / whole)


def _tabulate(stored: Sequence[str], seed: int) -> tuple[Layout, PartialTable] | None:
    described = [text for text in stored if text != "{}"]
    rows = [orjson.loads(described[row]) for row in np.random.default_rng(seed).permutation(len(described))[:MAX_ROWS]]
    layout = Layout.fit(rows)
    if not layout.width:
        return None
    # Laid out again on the rows that fit, so that every feature has values among them.
    if len(rows) * layout.width > MAX_CELLS:
        rows = rows[: MAX_CELLS // layout.width]
        layout = Layout.fit(rows)
    return (layout, layout.table(rows)) if layout.width else None


def _choose(
    layout: Layout,
    table: PartialTable,
    request: TrainRequest[CompletionParams],
    limits: SolverLimits,
    progress: Progress,
) -> CrossValidated:
    params = request.params
    (labels, numbers) = table.counts()
    owners = np.repeat(np.arange(len(layout.codecs)), [codec.width for codec in layout.codecs.values()])
    # A row that lacks the only feature says nothing of itself. No search can better the commonest value or the mean.
    is_only_field = len(layout.codecs) == 1
    penalty = params.regularization or (penalties(table)[0] if is_only_field else None)

    def mean_error(scores: Matrix) -> float:
        return float(
            np.mean(
                [
                    kind.error(predicted, actual)
                    for _, kind, predicted, actual in _observed_fields(layout, table, scores)
                ]
            )
        )

    def evaluate(point: ParamValues, _: CrossValidated | None, progress: Progress) -> tuple[float, CrossValidated]:
        candidates = [(point["method"], point["label_weight"])]
        choice = cross_validate(table, candidates, penalty, FoldPlan(owners, mean_error, params.seed), limits, progress)
        return -choice.error, choice

    # At this λ one label gives the objective as much curvature as one number.
    balanced = float(f"{4 * labels / numbers:.2g}") if labels and numbers else 1.0
    start = {"method": params.method or "mc-b", "label_weight": params.label_weight or balanced}
    search = CoordinateSearch(
        start, evaluate, (params.trials or TRIALS) if request.tune and not is_only_field else 1, progress
    )
    if labels and not params.method:
        search.try_changes({"method": "mc-1"})
    if labels and numbers and not params.label_weight:
        climb(search, [{"label_weight": 4}], {"label_weight": (1e-6, 1e6)})
    return search.result


def _observed_fields(
    layout: Layout, table: PartialTable, scores: Matrix
) -> Iterator[tuple[str, Codec, Matrix, Matrix]]:
    """Yield each feature with its scores and its true values, on the rows that have it."""
    for name, codec, span in layout.spans():
        rows = table.observed[:, span.start]
        yield name, codec, scores[rows, span], table.values[rows, span]


def _report(layout: Layout, table: PartialTable, choice: CrossValidated) -> dict[str, dict[str, float]]:
    """Return each feature's error, beside that of always guessing its commonest value or its mean."""
    return {
        name: {
            "error": codec.error(scores, actual),
            "baseline": codec.error(np.broadcast_to(actual.mean(axis=0), actual.shape), actual),
        }
        for name, codec, scores, actual in _observed_fields(layout, table, choice.held_out_scores)
    }


def _calibrated(layout: Layout, table: PartialTable, choice: CrossValidated) -> Layout:
    """Calibrate the label probabilities by Platt scaling, since the nuclear norm shrinks scores towards zero."""
    from sklearn.linear_model import LogisticRegression

    codecs = dict(layout.codecs)
    for name, codec, scores, actual in _observed_fields(layout, table, choice.held_out_scores):
        if isinstance(codec, Labels):
            # One invented hit and one miss keep the odds finite.
            inputs = np.append(scores, [scores.mean()] * 2)
            hits = np.append(actual > 0, [True, False])
            fit = LogisticRegression(C=10).fit(inputs[:, None], hits)
            slope = float(fit.coef_[0, 0])
            intercept = float(fit.intercept_[0])
            if slope <= 0:
                slope = 0.0
                intercept = float(np.log(hits.sum() / (~hits).sum()))
            codecs[name] = replace(codec, slope=slope, intercept=intercept)
    return Layout(codecs)
