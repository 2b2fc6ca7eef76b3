"""One function for each model. Only `complete` tunes; the others have defaults that suit most data.

Parameters are checked by the classes that check a job's, and a bad one raises a ValueError.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from solver.api.inputs import as_groups_or_features, as_positives, as_ratings, as_side, as_sparse
from solver.api.results import Classifier, Factors
from solver.models.completion.model import PartialTable
from solver.models.completion.params import CompletionParams
from solver.models.completion.selection import LABEL_WEIGHTS, FoldPlan, cross_validate, solve
from solver.models.data import Side, TrainingData
from solver.models.grals.params import GralsParams
from solver.models.multilabel.objective import Loss
from solver.models.omic.params import OmicParams
from solver.models.one_class.params import OneClassParams
from solver.numerics.arrays import Matrix


def fit_one_class(
    positives: Any,
    *,
    user_features: Any = None,
    item_features: Any = None,
    user_graph: Any = None,
    item_graph: Any = None,
    rank: int | None = None,
    iterations: int | None = None,
    loss: str = "logistic",
    regularization: float | None = None,
    unobserved_weight: float | None = None,
    feature_weight: float = 1.0,
    graph_weight: float = 1.0,
    seed: int = 0,
) -> Factors:
    """Factorise positive interactions, counting every other pair as a weak negative.

    Args:
        positives: (m users, n items) weights that are not negative, sparse or dense.
        user_features, item_features: (m, d) and (n, e), best with rows of length one. Default: none.
        user_graph, item_graph: (m, m) and (n, n) edge weights, given in one direction or both. Default: none.
        rank: The length of a vector. Default: min(128, users with a positive, items with one).
        iterations: Sweeps over both sides. Default: 8.
        loss: "logistic" (default), "squared" or "squared-hinge".
        regularization: λ, the L2 penalty of a typical row. Default: from the data's size and density.
        unobserved_weight: ρ, the mean weight of an unobserved pair. Default: from the density.
        feature_weight: How far features may move a row's prior. Default: 1.
        graph_weight: The weight of a row's neighbours, relative to λ. Default: 1.
        seed: Seeds the starting factors. Default: 0.

    Returns:
        Factors of shapes (m, rank) and (n, rank).

    Example:
        factors = fit_one_class(likes, rank=16)
        best = factors.recommend(k=10, exclude=likes)
    """
    from solver.models.one_class.cold_start import build_model
    from solver.models.one_class.settings import default_settings
    from solver.models.one_class.training import fit_factors

    fixed = _checked(
        OneClassParams,
        rank=rank,
        iterations=iterations,
        loss=loss,
        regularization=regularization,
        unobserved_weight=unobserved_weight,
        user_feature_weight=feature_weight,
        item_feature_weight=feature_weight,
        user_graph_weight=graph_weight,
        item_graph_weight=graph_weight,
        seed=seed,
    )
    matrix = as_positives("positives", positives)
    users = as_side("user", matrix.shape[0], user_features, user_graph)
    data = TrainingData(matrix, users, as_side("item", matrix.shape[1], item_features, item_graph))
    settings = default_settings(matrix, fixed["loss"]).updated(fixed)
    fit = fit_factors(data, settings)
    model = build_model(fit, data, settings)
    return Factors(model.user_factors, model.item_factors, fit.objective)


def fit_omic(
    ratings: Any,
    *,
    users: Any = None,
    items: Any = None,
    variant: str = "bomic+",
    penalties: Mapping[str, float] | None = None,
    unobserved_weight: float | None = None,
    rank: int = 64,
    iterations: int = 100,
    seed: int = 0,
) -> Factors:
    """Complete a ratings matrix as a sum of orthogonal components, each under its own nuclear-norm penalty.

    Args:
        ratings: (m users, n items), in which every stored entry is a rating.
        users, items: Each a vector of group labels, (m,) or (n,), or a feature matrix, (m, d) or (n, e). Default: none.
        variant: "softimpute", "bomic", "omic+" or "bomic+" (default). The last two use `users` and `items`.
        penalties: Penalties by component name, in units of the noise level. Each replaces that component's default.
        unobserved_weight: ρ, up to 1. If it is given, `ratings` holds the weights of positives. Default: none.
        rank: The highest rank of the `personal_match` component. Default: 64.
        iterations: The most iterations; the fit stops once it converges. Default: 100.
        seed: Seeds the subspace iteration. Default: 0.

    Returns:
        Factors of shapes (m, k) and (n, k), where k covers all of the components.

    Example:
        factors = fit_omic(ratings, users=countries, penalties={"user_group_item": 2.0})
        predicted = factors.predict([0, 1], [5, 7])
    """
    from solver.models.omic.training import ONE_CLASS_PENALTIES, PENALTIES, OmicTrainer

    fixed = _checked(
        OmicParams,
        variant=variant,
        penalties=penalties,
        unobserved_weight=unobserved_weight,
        rank=rank,
        iterations=iterations,
        seed=seed,
    )
    matrix = (as_positives if unobserved_weight else as_ratings)("ratings", ratings)
    users, items = map(as_groups_or_features, ("users", "items"), (users, items), matrix.shape)
    trainer = OmicTrainer(matrix, fixed["variant"], users, items, unobserved_weight or 0.0)
    chosen = (ONE_CLASS_PENALTIES if unobserved_weight else PENALTIES) | fixed.get("penalties", {})
    objective = trainer.descend(chosen, fixed["rank"], fixed["iterations"], fixed["seed"])
    model = trainer.model()
    return Factors(model.user_factors, model.item_factors, objective)


def fit_grals(
    ratings: Any,
    *,
    user_features: Any = None,
    item_features: Any = None,
    user_graph: Any = None,
    item_graph: Any = None,
    rank: int | None = None,
    iterations: int | None = None,
    regularization: float | None = None,
    graph_weight: float | None = None,
    biases: bool = True,
    seed: int = 0,
) -> Factors:
    """Factorise ratings so that neighbours in a graph get similar factors.

    A side that has features but no graph is linked to its ten nearest neighbours.

    Args:
        ratings: (m users, n items), in which every stored entry is a rating.
        user_features, item_features: (m, d) and (n, e), best with rows of length one. Default: none.
        user_graph, item_graph: (m, m) and (n, n) edge weights, given in one direction or both. Default: none.
        rank: The number of latent factors. Default: 10.
        iterations: Sweeps over both sides. Default: 10.
        regularization: λ_w, on standardised ratings. Default: 12, less 4.5 for each side that has a graph.
        graph_weight: λ_L of both graphs. Default: 9 over each graph's mean degree.
        biases: Whether to fit the mean and a bias for each row. Default: True.
        seed: Seeds the starting factors. Default: 0.

    Returns:
        Factors of shapes (m, k) and (n, k), where k is rank + 2, or rank + 1 without biases.

    Example:
        factors = fit_grals(ratings, item_features=genres)
        predicted = factors.predict([0, 1], [5, 7])
    """
    from solver.models.grals import training

    fixed = _checked(
        GralsParams,
        rank=rank,
        iterations=iterations,
        regularization=regularization,
        user_graph_weight=graph_weight,
        item_graph_weight=graph_weight,
        biases=biases,
        seed=seed,
    )
    matrix = as_ratings("ratings", ratings)
    sides = map(as_side, ("user", "item"), matrix.shape, (user_features, item_features), (user_graph, item_graph))
    users, items = (training.SideGraph.of(side, GralsParams().neighbours) for side in sides)
    settings = training.default_settings(users, items, **fixed)
    model, objective = training.fit_grals(matrix, users, items, settings)
    return Factors(model.user_factors, model.item_factors, objective)


def fit_multilabel(
    features: Any,
    labels: Any,
    *,
    rank: int | None = None,
    iterations: int | None = None,
    loss: str | Loss = "logistic",
    regularization: float | None = None,
    unobserved_weight: float | None = None,
    landmarks: int = 0,
    seed: int = 0,
) -> Classifier:
    """Fit a low-rank classifier that predicts labels from features, when only positive labels are known.

    Args:
        features: (m instances, d), best with rows of length one.
        labels: (m, n labels) weights that are not negative.
        rank: The rank of the classifier. Default: min(128, n).
        iterations: Sweeps over both sides. Default: 6.
        loss: "logistic" (default), "squared", "squared-hinge", or a `Loss` of your own.
        regularization: λ, the L2 penalty. Default: 0.35 for the logistic loss, else 2.8.
        unobserved_weight: ρ, the weight of a label that is not given. Default: from the density.
        landmarks: The number of Nyström landmarks of a Gaussian kernel. Default: 0, for a linear model.
        seed: Seeds the starting weights and the landmarks. Default: 0.

    Returns:
        A classifier for new instances.

    Example:
        classifier = fit_multilabel(features, labels)
        likeliest = classifier.scores(new_features).argmax(axis=1)
    """
    from solver.models.multilabel import training

    fixed = _checked(
        OneClassParams,
        user_vectors=False,
        rank=rank,
        iterations=iterations,
        loss=None if isinstance(loss, Loss) else loss,
        regularization=regularization,
        unobserved_weight=unobserved_weight,
        landmarks=landmarks,
        seed=seed,
    )
    del fixed["user_vectors"]
    matrix = as_positives("labels", labels)
    instances = Side(as_sparse("features", features, matrix.shape[0]), Side.empty(matrix.shape[0]).graph)
    if not instances.features.nnz:
        raise ValueError("features has no entry.")
    settings = training.default_settings(matrix, **fixed | {"loss": loss})
    return Classifier(*training.fit_multilabel(matrix, instances, Side.empty(matrix.shape[1]), settings))


def _checked(params: type[BaseModel], **values: Any) -> dict[str, Any]:
    return params.model_validate(values).model_dump(exclude_unset=True, exclude_none=True)


def complete(labels: ArrayLike, features: ArrayLike, *, method: str = "mc-1", seed: int = 0) -> tuple[Matrix, Matrix]:
    """Fill the gaps in a table of labels and features, by completing both as one low-rank matrix.

    The penalties are chosen by cross-validation, on the errors of labels and features together.

    Args:
        labels: (n, t) of 0, 1 or NaN. t may be zero.
        features: (n, d) finite numbers or NaN. d may be zero.
        method: "mc-1" (default), which adds a column of ones, or "mc-b", which learns a bias for each label.
        seed: Seeds the folds. Default: 0.

    Returns:
        Copies of `labels` and `features` in which every NaN is filled in.

    Example:
        tags, numbers = complete(tags_with_gaps, numbers_with_gaps)
    """
    params = CompletionParams.model_validate({"method": method, "seed": seed})
    tags = np.array(labels, np.float64)
    numbers = np.array(features, np.float64)
    if tags.ndim != 2 or numbers.ndim != 2 or len(tags) != len(numbers):
        raise ValueError(
            f"labels and features must be matrices with the same rows, not {tags.shape} and {numbers.shape}."
        )
    if not np.isin(tags[~np.isnan(tags)], (0, 1)).all() or np.isinf(numbers).any():
        raise ValueError("Labels must be 0, 1 or NaN, and features finite or NaN.")
    observed = ~np.isnan(np.hstack([tags, numbers]))
    count = tags.shape[1]
    if not observed.size or not observed.any(axis=0).all():
        raise ValueError("Every column of labels and of features needs at least one value.")

    means = np.nanmean(numbers, axis=0)
    deviations = np.nanstd(numbers, axis=0)
    standard = (numbers - means) / np.where(deviations > 0, deviations, 1)
    table = PartialTable(np.nan_to_num(np.hstack([2 * tags - 1, standard])), observed, count)
    weights = LABEL_WEIGHTS if tags.size and numbers.size else LABEL_WEIGHTS[:1]

    def joint_error(scores: Matrix) -> float:
        return (table.label_error(scores) if count else 0) + table.feature_error(scores)

    choice = cross_validate(
        table, list(product([params.method or "mc-1"], weights)), plan=FoldPlan(error=joint_error, seed=params.seed)
    )
    scores = solve(table, choice.method, choice.label_weight, choice.penalty).scores
    return (
        np.where(observed[:, :count], tags, scores[:, :count] > 0),
        np.where(observed[:, count:], numbers, means + deviations * scores[:, count:]),
    )
