"""Making a snapshot of a trained model: its ids, its groups and its components."""

from dataclasses import replace
from functools import partial
from operator import call
from typing import Any

import numpy as np

from solver.components.decomposition import FactorDecomposition, mean_squares
from solver.components.groups import cluster_rows, group_means, groups_by_features
from solver.models.data import Side, TrainingData
from solver.models.params import JobParams
from solver.numerics.arrays import Indices, Labels, Matrix, Sparse
from solver.numerics.threads import single_threaded_blas, thread_map
from store.domain.id_map import IdMap
from store.features.columns import Categories, Numbers, category
from store.features.encoder import FeatureEncoder
from store.reading.scans import NO_FEATURES
from store.snapshots.format import Rows, Snapshot, fingerprint
from store.snapshots.groups import Groups
from worker.matrices.loading import SideInfo, TrainingSet
from worker.matrices.sampled import likes_by_group, positive_counts
from worker.recipes.contract import TrainResult

EXEMPLARS = 5
MOST_LABEL_VALUES = 2
MIN_SHARE = 0.3
MIN_LIFT = 1.25
_LONGEST_VALUE = 40
_USERS_FOR_EXEMPLARS = 50_000


@single_threaded_blas()
def assemble(trained: TrainResult, loaded: TrainingSet, params: JobParams) -> Snapshot:
    """Return the snapshot of a model that was trained on `loaded`."""
    model = trained.model
    data = loaded.data
    trained_users, trained_items = model.groups or (None, None)
    group_users = partial(_members, data.users, trained_users, model.user_factors, params)
    group_items = partial(_members, data.items, trained_items, model.item_factors, params)
    with thread_map() as run:
        user_members, item_members = run(call, [group_users, group_items])
    user_counts, item_counts = positive_counts(data)

    def rows(described: SideInfo, side: Side, factors: Matrix, members: Labels, counts: Indices, typical: Any) -> Rows:
        classes = described.classes
        means = group_means(side.features, members)
        labels: list[str | None]
        labels = [*classes.labels()] if classes else label_groups(described.encoder, side.features, members, means)
        follows_features = not classes and groups_by_features(side.usable_features(params.use_features))
        centres = means.astype(np.float32) if follows_features else None
        groups = Groups(
            members,
            FactorDecomposition.of(factors, members),
            labels,
            [_largest(row) for row in typical],
            classes,
            centres,
        )
        stored = described.entities.features
        blank = fingerprint(NO_FEATURES)
        fingerprints = np.array([blank if text == NO_FEATURES else fingerprint(text) for text in stored], np.uint32)
        return Rows(IdMap.of(described.entities.ids), counts.astype(np.int32), fingerprints, described.encoder, groups)

    liked = _liked_more_than_usual(data, user_members)
    best_known = ((item_members == group) * (item_counts + 1) for group in range(item_members.max() + 1))
    users = rows(loaded.users, data.users, model.user_factors, user_members, user_counts, liked)
    items = rows(loaded.items, data.items, model.item_factors, item_members, item_counts, best_known)
    user_grams = users.groups.split.grams(model.user_factors, user_members)
    item_grams = items.groups.split.grams(model.item_factors, item_members)
    norms = np.sqrt(mean_squares(user_grams, item_grams)).tolist()
    source = {
        "embedding": loaded.items.embedding and list(loaded.items.embedding),
        "use_features": params.use_features is not False,
        "is_folded": True,
        "text_model": loaded.items.text_model,
    }
    blend = replace(trained.blend, text_source=source if data.text else {}, meaning_weights=loaded.meaning_weights)
    return Snapshot(model, users, items, norms, data.users.typical_edge, blend, children=loaded.children)


def _members(side: Side, trained: Labels | None, factors: Matrix, params: JobParams) -> Labels:
    given = side.groups if side.groups is not None else trained
    return (
        cluster_rows(side.usable_features(params.use_features), factors, params.seed)
        if given is None
        else given.astype(np.int32)
    )


def _liked_more_than_usual(data: TrainingData, members: Labels) -> Matrix:
    """Return (g, n): the share of each group that likes each item, less the share of all users."""
    step = 1 + len(members) // _USERS_FOR_EXEMPLARS
    sample = np.union1d(np.arange(0, len(members), step), np.unique(members, return_index=True)[1])
    sizes = np.bincount(members[sample])
    shares = likes_by_group(data, sample, members[sample]).toarray() / sizes[:, None]
    return shares - np.average(shares, axis=0, weights=sizes)


def _largest(values: Any) -> list[int]:
    rows = np.flatnonzero(values > 0)
    return rows[np.argsort(-values[rows], kind="stable")[:EXEMPLARS]].tolist()


def label_groups(encoder: FeatureEncoder, features: Sparse, members: Labels, means: Matrix) -> list[str | None]:
    """A feature is typical if a good share of the group has it, and clearly more of the group than of all rows."""
    shares = group_means(Sparse(features > 0), members)
    sizes = np.bincount(members)
    typical = (shares >= MIN_SHARE) & (shares >= MIN_LIFT * np.average(shares, axis=0, weights=sizes))
    excess = np.where(typical, means - np.average(means, axis=0, weights=sizes), 0)
    return [_label(encoder, np.argsort(-row, kind="stable")[: np.count_nonzero(row > 0)]) for row in excess]


def _label(encoder: FeatureEncoder, columns: Labels) -> str | None:
    named: dict[str, list[str]] = {}
    for column in columns.tolist():
        name, block, place = encoder.source(column)
        if isinstance(block, Categories):
            named.setdefault(name, []).append(block.values[place][:_LONGEST_VALUE])
        elif isinstance(block, Numbers) and name not in named:
            named[name] = [f"about {category(round(block.knots[place], 2))}"]
        if sum(map(len, named.values())) == MOST_LABEL_VALUES:
            break
    return "; ".join(f"{name}: {', '.join(values)}" for name, values in named.items()) or None
