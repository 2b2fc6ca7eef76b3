"""Fitting the factors by alternating half-sweeps over items and users.

f = Σ_Ω c_ij ℓ(s_ij) + Σ_{not Ω} p_i q_j s_ij² + the prior of each side,    s_ij = b_i·h_j
"""

from dataclasses import dataclass

from solver.models.data import Progress, TrainingData, UnsuitableDataError
from solver.models.one_class.fitting.sides import FittedSide, LocalSide, TrainingSide
from solver.models.one_class.fitting.sweeps import FixedSide, StepConfig, step_config_for
from solver.models.one_class.settings import OneClassSettings
from solver.numerics.arrays import Matrix, Sparse, Vector
from solver.numerics.threads import thread_map

SERVING_PASSES = StepConfig(3), StepConfig(3)
"""The final passes, which turn the trained user vectors into the served ones."""


@dataclass(frozen=True)
class OneClassFit:
    """The result of training, before rows without history are given vectors."""

    users: FittedSide
    items: FittedSide
    spectrum: Vector
    """(rank,) Hᵀdiag(q)H, which is diagonal."""
    objective: list[float]
    """After each sweep."""


def fit_factors(
    data: TrainingData,
    settings: OneClassSettings,
    progress: Progress | None = None,
    start: tuple[Matrix, Matrix] | None = None,
) -> OneClassFit:
    """Fit the rows that have positives. `start` holds earlier user and item factors, of any rank."""
    if not data.positives.nnz:
        raise UnsuitableDataError("There is no positive interaction to learn from.")
    with thread_map() as run:
        # One thread transposes while the others get the users ready.
        transposing = run(lambda matrix: Sparse(matrix.T), [data.positives])
        users = LocalSide(data.positives, data.users, settings, "user", run)
        users.start(start[0] if start else None)
        (transposed,) = transposing
        items = LocalSide(transposed, data.items, settings, "item", run)
        if start:
            items.start(start[1])
        return alternate(users, items, progress)


def alternate(users: TrainingSide, items: TrainingSide, progress: Progress | None) -> OneClassFit:
    """Run the sweeps from where the users' factors stand, and then solve the users as a request would."""
    settings = users.settings
    halves = 2 * settings.iterations + 1

    def during(half: int) -> Progress:
        return lambda done: progress((half + done) / halves) if progress else None

    # A pass reports the objective's terms as it found them, which is as the sweep before left them.
    objective = []
    for sweep in range(settings.iterations):
        step_config = step_config_for(sweep, settings.iterations)
        item_cost = items.improve(users.as_fixed_side(items), step_config, during(2 * sweep))
        items.prior.update_mapping(items.factors)
        fixed = items.as_fixed_side(users, must_be_diagonal=sweep == settings.iterations - 1)
        user_cost = users.improve(fixed, step_config, during(2 * sweep + 1))
        users.prior.update_mapping(users.factors)
        objective.append(item_cost.data_loss + item_cost.penalty + user_cost.penalty)
    user_cost = users.improve(fixed, StepConfig(0), during(halves - 1))
    objective.append(user_cost.data_loss + user_cost.penalty + items.penalty())

    users.weigh(serving=True)
    items.weigh(serving=True)
    for step_config in SERVING_PASSES:
        users.improve(
            FixedSide(items.factors, items.pair_weights, fixed.spectrum), step_config, lambda _: during(halves)(0)
        )
    return OneClassFit(users.fitted(), items.fitted(), fixed.spectrum[: settings.rank], objective[1:])
