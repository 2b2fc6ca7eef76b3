"""One function for each model. None of them tunes: what is not given has a default that suits most data.

Parameters are checked by the classes that check a job's, and a bad one raises a ValueError.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from solver.api.inputs import as_groups_or_features, as_positives, as_ratings, as_side, as_sparse
from solver.api.results import Classifier, Factors
from solver.models.data import Side, TrainingData
from solver.models.grals.params import GralsParams
from solver.models.multilabel.losses import Loss
from solver.models.omic.params import OmicParams
from solver.models.one_class.params import OneClassParams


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
    """Factorise a (users, items) matrix of positive weights, in which every other pair counts as a weak negative."""
    from solver.models.one_class.cold import build_model
    from solver.models.one_class.settings import default_settings
    from solver.models.one_class.training import fit_factors

    given = _checked(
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
    settings = default_settings(matrix, given["loss"]).updated(given)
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

    `users` and `items` are each a vector of group labels or a matrix of features. With `unobserved_weight`, the
    matrix holds the weights of positives instead of ratings.
    """
    from solver.models.omic.training import ONE_CLASS_PENALTIES, PENALTIES, OmicTrainer

    given = _checked(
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
    trainer = OmicTrainer(matrix, given["variant"], users, items, unobserved_weight or 0.0)
    chosen = (ONE_CLASS_PENALTIES if unobserved_weight else PENALTIES) | given.get("penalties", {})
    objective = trainer.descend(chosen, given["rank"], given["iterations"], given["seed"])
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
    """Factorise ratings so that neighbours get like factors. A side without a graph gets one from its features."""
    from solver.models.grals import training

    given = _checked(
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
    users, items = (training.Graph.of(side, GralsParams().neighbours) for side in sides)
    settings = training.default_settings(users, items, **given)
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
    """Learn the (instances, labels) matrix from the (instances, features) one. `landmarks` adds a Gaussian kernel."""
    from solver.models.multilabel import training

    given = _checked(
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
    del given["user_vectors"]
    matrix = as_positives("labels", labels)
    instances = Side(as_sparse("features", features, matrix.shape[0]), Side.empty(matrix.shape[0]).graph)
    if not instances.features.nnz:
        raise ValueError("features has no entry.")
    settings = training.default_settings(matrix, **given | {"loss": loss})
    return Classifier(*training.fit_multilabel(matrix, instances, Side.empty(matrix.shape[1]), settings))


def _checked(params: type[BaseModel], **values: Any) -> dict[str, Any]:
    return params.model_validate(values).model_dump(exclude_unset=True, exclude_none=True)
