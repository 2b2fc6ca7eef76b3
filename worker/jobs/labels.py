"""Naming groups by the attributes that are typical of them."""

import numpy as np

from solver.components.groups import group_means
from solver.numerics.arrays import Labels, Matrix, Sparse
from store.features.columns import Categories, Numbers, category
from store.features.encoder import FeatureEncoder

MOST_TERMS = 2
MIN_SHARE = 0.3
MIN_LIFT = 1.25
_LONGEST_VALUE = 40


def label_groups(encoder: FeatureEncoder, features: Sparse, members: Labels, means: Matrix) -> list[str | None]:
    """An attribute is typical if a good share of the group has it, and clearly more of the group than of all rows."""
    shares = group_means(Sparse(features > 0), members)
    sizes = np.bincount(members)
    typical = (shares >= MIN_SHARE) & (shares >= MIN_LIFT * np.average(shares, axis=0, weights=sizes))
    excess = np.where(typical, means - np.average(means, axis=0, weights=sizes), 0)
    return [_label(encoder, np.argsort(-row, kind="stable")[: np.count_nonzero(row > 0)]) for row in excess]


def _label(encoder: FeatureEncoder, columns: Labels) -> str | None:
    terms: dict[str, list[str]] = {}
    for column in columns.tolist():
        name, block, place = encoder.source(column)
        if isinstance(block, Categories):
            terms.setdefault(name, []).append(block.values[place][:_LONGEST_VALUE])
        elif isinstance(block, Numbers) and name not in terms:
            terms[name] = [f"about {category(round(block.knots[place], 2))}"]
        if sum(map(len, terms.values())) == MOST_TERMS:
            break
    return "; ".join(f"{name}: {', '.join(values)}" for name, values in terms.items()) or None
