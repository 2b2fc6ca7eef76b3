"""Learning the blend's weights: a conditional logit, in which a user picks from candidates by the softmax of scores.

    minimise  Σ_questions Σ_answers weight · (log Σ_candidates exp(x·w_c) − x_answer·w_c) + ½ (w − μ)ᵀ Σ⁻¹ (w − μ)

Each context c has its own weights. Under the prior Σ they vary about a common mean, and those for lists with a user's
own items vary about those for lists without. Scores are then log-odds.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from solver.models.data import Progress
from solver.models.signals import CONTEXTS, WITHOUT_OWN
from solver.numerics.arrays import Indices, Mask, Matrix, Sparse, Vector

MEAN_VARIANCE = 1 / 3
CONTEXT_VARIANCE = 1 / 30
MAX_STEPS = 30
_QUESTIONS_PER_BLOCK = 128
_ROUNDING = 1e-6
"""A signal whose features are all zero has a log Bayes factor of zero, give or take this."""


class Choice(NamedTuple):
    """One question: the candidates that a user could have picked from, and those that they did."""

    context: int
    features: Matrix
    """(candidates, features) in float32."""
    weights: Vector
    """(candidates,) above zero for an answer."""
    depth: int = 60
    """The last fit is among this many of the best candidates."""


class _Block(NamedTuple):
    context: int
    features: Matrix
    weights: Vector
    starts: Indices


def fit_blend(
    choices: Sequence[Choice],
    widths: Mapping[str, int],
    least_evidence: Mapping[str, float],
    progress: Progress,
    expected: Vector | None = None,
) -> dict[str, Matrix]:
    """Return (contexts, features) weights for each signal, in whose order and `widths` the features stand.

    A signal is left out unless the choices are likelier with it than without, by a log Bayes factor over its
    `least_evidence`. `expected` is μ for one context, and is zero for any signal that may be left out.
    """
    owners = np.repeat(list(widths), list(widths.values()))
    blocks = blocks_of(choices)
    prior = np.kron(np.linalg.inv(_covariance()), np.eye(len(owners)))
    mean = np.zeros(len(prior)) if expected is None else np.tile(expected, CONTEXTS)
    owners_by_weight = np.tile(owners, CONTEXTS)
    free = np.ones(len(prior), bool)
    weights, hessian = _minimise(blocks, prior, mean, free, progress, mean)
    remaining = [name for name in widths if least_evidence[name] > -np.inf]
    while remaining:
        posterior = np.linalg.inv(hessian[np.ix_(free, free)])
        evidence = {
            name: _log_bayes_factor(weights[free], posterior, owners_by_weight[free] == name) - least_evidence[name]
            for name in remaining
        }
        weakest = min(remaining, key=evidence.__getitem__)
        if evidence[weakest] > _ROUNDING:
            break
        remaining.remove(weakest)
        free &= owners_by_weight != weakest
        weights, hessian = _minimise(blocks, prior, weights * free, free, progress, mean)
    # A list shows only the best few, so the weights are fitted again on the choices among those.
    best = [
        choice
        for choice in (_among_best(choice, weights.reshape(CONTEXTS, -1)) for choice in choices)
        if choice.weights.any()
    ]
    del blocks
    table = _minimise(blocks_of(best), prior, weights, free, progress, mean)[0].reshape(CONTEXTS, -1)
    return {
        name: np.ascontiguousarray(table[:, owners == name]) for name in widths if free[owners_by_weight == name].all()
    }


def objective(
    blocks: Sequence[_Block], prior: Matrix, weights: Vector, derivatives: bool, mean: Vector | float = 0
) -> tuple[float, Vector, Matrix]:
    """Return the objective and, if asked, its gradient and Hessian. The weights are context by context."""
    gradient = prior @ (weights - mean)
    hessian = prior.copy()
    value = float((weights - mean) @ gradient) / 2
    width = len(weights) // CONTEXTS
    for context, features, answers, starts in blocks:
        own = slice(context * width, (context + 1) * width)
        sizes = np.diff(starts)
        scores = (features @ weights[own].astype(features.dtype)).astype(np.float64)
        scores -= np.maximum.reduceat(scores, starts[:-1]).repeat(sizes)
        chances = np.exp(scores)
        sums = np.add.reduceat(chances, starts[:-1])
        totals = np.add.reduceat(answers, starts[:-1])
        value += float(totals @ np.log(sums) - answers @ scores)
        if derivatives:
            expected = (chances * (totals / sums).repeat(sizes)).astype(features.dtype)
            gradient[own] += (expected - answers).astype(features.dtype) @ features
            means = Sparse((expected, np.arange(len(expected)), starts)) @ features / totals[:, None]
            centred = (features - means.astype(features.dtype).repeat(sizes, axis=0)) * np.sqrt(expected)[:, None]
            hessian[own, own] += centred.T @ centred
    return value, gradient, hessian


def blocks_of(choices: Sequence[Choice]) -> list[_Block]:
    blocks = []
    for context in range(CONTEXTS):
        own = [choice for choice in choices if choice.context == context]
        for first in range(0, len(own), _QUESTIONS_PER_BLOCK):
            _, features, weights, _ = zip(*own[first : first + _QUESTIONS_PER_BLOCK], strict=True)
            starts = np.cumsum([0, *map(len, weights)])
            blocks.append(_Block(context, np.concatenate(features), np.concatenate(weights), starts))
    return blocks


def _covariance() -> Matrix:
    """Return the (contexts, contexts) prior covariance of one feature's weights."""
    with_own = np.arange(CONTEXTS) != WITHOUT_OWN
    alike = WITHOUT_OWN[:, None] == WITHOUT_OWN
    return MEAN_VARIANCE * (1 + np.outer(with_own, with_own)) + CONTEXT_VARIANCE * (alike + np.diag(with_own) / 2)


def _among_best(choice: Choice, weights: Matrix) -> Choice:
    best = np.argsort(-(choice.features @ weights[choice.context]), kind="stable")[: choice.depth]
    return Choice(choice.context, choice.features[best], choice.weights[best])


def _minimise(
    blocks: Sequence[_Block], prior: Matrix, weights: Vector, free: Mask, progress: Progress, mean: Vector
) -> tuple[Vector, Matrix]:
    """Take damped Newton steps in the `free` weights. Return the weights and the Hessian there."""
    for _ in range(MAX_STEPS):
        progress(0)
        value, gradient, hessian = objective(blocks, prior, weights, True, mean)
        step = np.zeros(len(weights))
        step[free] = np.linalg.solve(hessian[np.ix_(free, free)], gradient[free])
        if step @ gradient < 0.05:
            break
        length = 1.0
        while length > 1e-4 and not objective(blocks, prior, weights - length * step, False, mean)[0] < value:
            length /= 2
        weights = weights - length * step
    return weights, hessian


def _log_bayes_factor(weights: Vector, posterior: Matrix, tested: Mask) -> float:
    """Return the log of how much likelier the data is with the tested weights than with zeros (Savage and Dickey).

    `posterior` is the weights' covariance. Under the prior, the features' weights are independent of each other.
    """
    after = posterior[np.ix_(tested, tested)]
    log_before = np.count_nonzero(tested) / CONTEXTS * np.linalg.slogdet(_covariance())[1]
    distance = weights[tested] @ np.linalg.solve(after, weights[tested])
    return float(distance + np.linalg.slogdet(after)[1] - log_before) / 2
