"""From features and labels to a multi-label model."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse import eye_array, hstack

from solver.models.data import Progress, Side
from solver.models.multilabel.alternation import MultiLabelProblem, alternate
from solver.models.multilabel.model import MultiLabelModel
from solver.models.multilabel.nystrom import Landmarks
from solver.models.multilabel.objective import LOSSES, Loss, ObjectiveSide
from solver.numerics.arrays import Matrix, Sparse
from solver.numerics.graphs import laplacian
from solver.numerics.threads import single_threaded_blas


@dataclass(frozen=True)
class MultiLabelSettings:
    """Every hyperparameter of one multi-label fit, named as in `OneClassParams`."""

    rank: int = 128
    iterations: int = 6
    loss: str | Loss = "logistic"
    unobserved_weight: float = 0.01
    regularization: float = 0.35
    margin: float = 1.0
    """Under the logistic loss, whose scores are centred on zero, ā = −margin. Under any other ā = 0."""
    user_graph_weight: float = 0.0
    item_graph_weight: float = 0.0
    landmarks: int = 0
    sharpness: float = 0.5
    optimiser: str = "newton"
    seed: int = 0


def default_settings(positives: Sparse, **fixed: Any) -> MultiLabelSettings:
    """Return defaults for feature rows of length one, with `fixed` overriding them."""
    default = MultiLabelSettings()
    labels = positives.shape[1]
    density = positives.nnz / int(np.count_nonzero(np.diff(positives.indptr))) / labels
    # The logistic loss has an eighth of the squared losses' curvature, so it needs an eighth of the penalties.
    strength = 1 if fixed.get("loss", default.loss) == "logistic" else 8
    chosen = {
        "rank": min(default.rank, labels),
        "regularization": default.regularization * strength,
        "unobserved_weight": float(f"{min(1.0, 0.7 * density * strength):.2g}"),
    }
    return MultiLabelSettings(**chosen | fixed)


@single_threaded_blas()
def fit_multilabel(
    positives: Sparse, users: Side, items: Side, settings: MultiLabelSettings, progress: Progress | None = None
) -> tuple[MultiLabelModel, list[float]]:
    """Return the model and the objective after each sweep.

    Users have X = [features, 1] and items X = [I, features, 1]. A row with no positive is unlabelled rather than
    negative, so its unobserved pairs weigh nothing.
    """
    loss = LOSSES[settings.loss] if isinstance(settings.loss, str) else settings.loss
    target = -settings.margin if settings.loss == "logistic" else 0.0
    (m, n) = positives.shape
    real = positives.dtype
    labelled = np.diff(positives.indptr) > 0
    used = np.bincount(positives.indices, minlength=n) > 0
    described = np.diff(users.features.indptr) > 0

    landmarks = None
    user_features: Sparse | Matrix
    if settings.landmarks:
        landmarks = Landmarks.fit(users.features[described], settings.landmarks, settings.sharpness, settings.seed)
        whitening = landmarks.whitening()
        user_features = np.hstack([landmarks.similarities(users.features) @ whitening, np.ones((m, 1), real)])
    else:
        user_features = Sparse(hstack([users.features, np.ones((m, 1))]), dtype=real)
    shared = Sparse(hstack([items.features, np.full((n, 1), n**-0.5)]), dtype=real)

    def rows(features: Sparse | Matrix, weights: Matrix, graph: Sparse, graph_weight: float) -> ObjectiveSide:
        smoothing = graph_weight * laplacian(graph) if graph.nnz and graph_weight else None
        return ObjectiveSide(features, weights.astype(real), settings.regularization, smoothing)

    user_rows = rows(user_features, settings.unobserved_weight * labelled, users.graph, settings.user_graph_weight)
    item_rows = rows(
        Sparse(hstack([eye_array(n), shared]), dtype=real), 1.0 * used, items.graph, settings.item_graph_weight
    )
    sweeps = alternate(
        MultiLabelProblem(positives, user_rows, item_rows, loss, target),
        settings.rank,
        settings.seed,
        settings.optimiser,
    )
    objectives = []
    for sweep in islice(sweeps, settings.iterations):
        objectives.append(sweep.objective)
        if progress:
            progress(len(objectives) / settings.iterations)

    item_weights = sweep.item_weights[n:].copy()
    item_factors = np.where(used[:, None], sweep.item_factors, shared @ item_weights)
    item_weights[-1] *= n**-0.5
    user_weights = whitening @ sweep.user_weights[:-1] if landmarks else sweep.user_weights[:-1]
    user_factors = (sweep.user_factors * described[:, None]).astype(np.float32)
    parts = user_factors, item_factors.astype(np.float32), user_weights, sweep.user_weights[-1], item_weights
    return MultiLabelModel(*parts, landmarks), objectives
