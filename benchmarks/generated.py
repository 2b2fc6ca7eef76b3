"""Generated interactions of any size, the same for the same seed.

There are 40 to a user and 100 to an item on average. Users' activity is log-normal and items' popularity follows a
power law. Each user and item is in a community, and half of a user's picks stay within it, so there is taste to learn.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from solver.models.data import Side, TrainingData
from solver.numerics.arrays import Indices, Sparse

PER_USER = 40
PER_ITEM = 100
COMMUNITIES = 50
SKEW = 2.5
"""The most popular share s of the items gets s^(1/SKEW) of the picks: a hundredth of them gets 16%."""
USERS_PER_BLOCK = 20_000
TAGS = 2_000
TAGS_PER_ITEM = 5
FRIENDS = 10


def generate(interactions: int, seed: int = 0, items: int | None = None, users: int | None = None) -> Sparse:
    """Return (users, items) ones, exactly `interactions` of them. Rows and columns are in no order of popularity."""
    random = np.random.default_rng(seed)
    users = users or max(1, interactions // PER_USER)
    items = items or max(10 * COMMUNITIES, interactions // PER_ITEM)
    places = -(-items // COMMUNITIES)
    # A row's community is its number modulo COMMUNITIES, so popularity is shuffled within each.
    ranked = random.permuted(np.tile(np.arange(places), (COMMUNITIES, 1)), axis=1)
    activity = random.lognormal(0, 1, users).clip(max=40)
    wanted = 1 + random.multinomial(interactions - users, activity / activity.sum())
    if wanted.max() > items:
        raise ValueError(f"{interactions} interactions are too few to generate. Ask for 200,000 or more.")

    def pick(owners: Indices) -> Indices:
        anywhere = random.integers(COMMUNITIES, size=len(owners))
        communities = np.where(random.random(len(owners)) < 0.5, owners % COMMUNITIES, anywhere)
        chosen = ranked[communities, (random.random(len(owners)) ** SKEW * places).astype(int)]
        return owners * items + (chosen * COMMUNITIES + communities) % items

    indptr = np.append(0, wanted.cumsum()).astype(np.int32)
    indices = np.empty(interactions, np.int32)
    for first in range(0, users, USERS_PER_BLOCK):
        block = np.arange(first, min(first + USERS_PER_BLOCK, users))
        pairs = np.zeros(0, np.int64)
        missing = wanted[block]
        while missing.any():
            pairs = np.sort(np.append(pairs, np.sort(pick(block.repeat(missing)))), kind="stable")
            pairs = pairs[np.append(True, pairs[1:] != pairs[:-1])]
            missing = wanted[block] - np.diff(np.searchsorted(pairs, np.append(block, block[-1] + 1) * items))
        indices[indptr[first] : indptr[block[-1] + 1]] = pairs % items
    return Sparse((np.ones(interactions, np.float32), indices, indptr), shape=(users, items))


def plain(positives: Sparse) -> TrainingData:
    return TrainingData(positives, Side.empty(positives.shape[0]), Side.empty(positives.shape[1]))


def with_side_information(positives: Sparse, seed: int = 0) -> TrainingData:
    """Add about five tags to each item and ten friends to each user, all drawn within the row's community."""
    random = np.random.default_rng(seed)
    users, items = positives.shape

    def drawn(rows: int, each: int, among: int) -> Sparse:
        owners = np.arange(rows, dtype=np.int32).repeat(each)
        others = random.integers(among // COMMUNITIES, size=len(owners), dtype=np.int32) * COMMUNITIES
        others += owners % COMMUNITIES
        return Sparse(((owners != others).astype(np.float32), (owners, others)), shape=(rows, among))

    tags = drawn(items, TAGS_PER_ITEM, TAGS)
    edges = drawn(users, FRIENDS // 2, users)
    tags.data[:] = np.repeat(np.diff(tags.indptr) ** -0.5, np.diff(tags.indptr))
    friends = Sparse(edges + edges.T > 0, dtype=np.float32)
    return TrainingData(positives, Side(Side.empty(users).features, friends), Side(tags, Side.empty(items).graph))


def write_interactions(positives: Sparse, path: Path) -> None:
    """Write a CSV file for `whyrec import`, with the row and column numbers as ids."""
    owners = np.arange(positives.shape[0], dtype=np.int32).repeat(np.diff(positives.indptr))
    pyarrow.csv.write_csv(pa.table({"user_id": owners, "item_id": positives.indices}), path)
