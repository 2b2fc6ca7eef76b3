"""What a snapshot holds. Every later release must open what this one writes.

A snapshot is one safetensors file, with these tensors:

    json                  UTF-8: format, kind, params, metrics, component_norms, friend_weight, the size and checksum
                          of the users_part, and the values of model, users, items and blend
    model/…               the factors, and whatever else that kind of model needs to solve a user
    blend/weights/…       each signal's weights; from format 2
    blend/SIGNAL/…        the tables that a signal stored; from format 2
    blend/goals/GOAL/…    the weights for purchases and for revenue, where there are purchases; from format 3
    blend/recurrent/…     the network for long histories, where it helps; from format 3
    blend/comebacks/…     each item's chance of being had again, its interval, and whether it stays; from format 3
    users/ids/…           the ids end to end, in order, and where each starts
    users/counts          each row's positives
    users/fingerprints    a CRC-32 of each row's features
    users/groups/…        each row's group, the mean vector, and the groups' offsets from it
    items/…               the same four, where a row is a whole product
    children/…            the ids, counts of users and products' rows of the sizes and colours; from format 3

Large users' factors are a part of their own, which `size_bytes` leaves out. A list solves its user's vector, so a
server fetches that part only for a user with friends, or for similar users.
"""

import hashlib
import zlib
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from solver.components.decomposition import NAMES, FactorDecomposition
from solver.models.factor_model import FactorModel, UntrainedModel
from solver.models.one_class.model import OneClassModel
from solver.models.registry import COMPLETION, class_of, kind_of
from solver.models.signals import Blend, TrainedModel
from solver.numerics.arrays import Arrays, Indices
from solver.scoring.query import FeatureRow
from store.domain.errors import ConflictError, InvalidError
from store.domain.id_map import IdMap
from store.domain.records import Features
from store.features.completions.completer import Completion
from store.features.encoder import FeatureEncoder
from store.snapshots.container import Buffer, nested, read_container, under, write_container
from store.snapshots.groups import Groups

FORMAT = 3
"""Format 1 has no blend, and always holds the users' factors. Format 2 has no comebacks, and one set of weights."""
USERS_APART_BYTES = 2**22
"""Larger user factors are stored as a part of their own, which most requests do without."""
_ROWS_AT_ONCE = 8_192


def fingerprint(stored_features: str) -> int:
    return zlib.crc32(stored_features.encode())


@dataclass(frozen=True)
class Rows:
    """The users, or the items, that a model was trained on."""

    ids: IdMap
    counts: Indices
    """Each row's positives."""
    fingerprints: Indices
    """Of each row's features, to tell whether they have changed since."""
    encoder: FeatureEncoder
    groups: Groups

    def feature_row(self, row: int, features: Features, stored: str | None) -> FeatureRow:
        """Encode present features. `stored` is their text in SQL, if they are just that; `row` is -1 if new."""
        columns, values = self.encoder.encode(features)
        if row >= 0 and self.keeps_group(row, stored):
            return FeatureRow(columns, values, int(self.groups.members[row]))
        return FeatureRow(columns, values, self.groups.by_features(features, columns, values))

    def keeps_group(self, row: int, stored: str | None) -> bool:
        by_factors = self.groups.classes is None and self.groups.centres is None
        return by_factors or (stored is not None and fingerprint(stored) == self.fingerprints[row])

    @classmethod
    def ungrouped(cls, counts: Indices) -> "Rows":
        """Return rows of which only the counts are known, all in one group."""
        groups = Groups(
            np.zeros(len(counts), np.int32),
            FactorDecomposition(np.zeros(1), np.zeros((1, 1))),
            [None],
            [[]],
            None,
            None,
        )
        return cls(IdMap.of([]), counts, np.zeros(len(counts), np.uint32), FeatureEncoder([]), groups)

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        group_arrays, group_values = self.groups.pack()
        arrays = {"counts": self.counts, "fingerprints": self.fingerprints}
        arrays |= nested("ids", vars(self.ids)) | nested("groups", group_arrays)
        return arrays, {"encoder": self.encoder.describe(), "groups": group_values}

    @classmethod
    def unpack(cls, arrays: Arrays, values: dict[str, Any]) -> "Rows":
        ids = IdMap(**under("ids", arrays))
        encoder = FeatureEncoder.restore(values["encoder"])
        groups = Groups.unpack(under("groups", arrays), values["groups"])
        return cls(ids, arrays["counts"], arrays["fingerprints"], encoder, groups)


class ChildCounts(NamedTuple):
    """How many users each size or colour had. A model has one row for their whole product."""

    ids: IdMap
    counts: Indices
    rows: Indices
    """That of each one's product."""

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        return {"counts": self.counts, "rows": self.rows} | nested("ids", vars(self.ids)), {}

    @classmethod
    def unpack(cls, arrays: Arrays) -> "ChildCounts":
        return cls(IdMap(**under("ids", arrays)), arrays["counts"], arrays["rows"])


class UsersPart(NamedTuple):
    """How to tell that the users' factors, stored apart as float32 row by row, are whole."""

    size: int
    checksum: str


@dataclass(frozen=True)
class Snapshot:
    """A trained recommender, with the ids and groups of its users and items."""

    model: FactorModel
    users: Rows
    items: Rows
    component_norms: list[float]
    """The root mean square of each component over all pairs."""
    friend_weight: float
    """That of a typical friendship, which a friend who is named in a request is given."""
    blend: Blend = field(default_factory=Blend)
    users_part: UsersPart | None = None
    """If there is one, the model's `user_factors` has no rows."""
    children: ChildCounts | None = None

    @classmethod
    def untrained(cls, users: int, item_counts: Indices, blend: Blend) -> "Snapshot":
        """Return what serves a dataset before its first training. It is never stored."""
        sides = Rows.ungrouped(np.ones(users, bool)), Rows.ungrouped(item_counts)
        return cls(UntrainedModel(len(item_counts)), *sides, [0.0] * len(NAMES), 1.0, blend)

    @property
    def trained(self) -> TrainedModel:
        return TrainedModel(self.model, self.items.counts, int(np.count_nonzero(self.users.counts)), self.blend)

    def without_users(self) -> "Snapshot":
        """Return the snapshot that is stored beside `user_bytes`, or this one if the users' factors stay within it."""
        factors = self.model.user_factors
        if not isinstance(self.model, OneClassModel) or factors.nbytes <= USERS_APART_BYTES:
            return self
        digest = hashlib.sha256()
        for start in range(0, len(factors), _ROWS_AT_ONCE):
            _check_finite(block := factors[start : start + _ROWS_AT_ONCE])
            digest.update(block.data)
        part = UsersPart(factors.nbytes, digest.hexdigest())
        return replace(self, model=replace(self.model, user_factors=factors[:0].copy()), users_part=part)

    @property
    def user_bytes(self) -> memoryview:
        return self.model.user_factors.data.cast("B")

    def with_users(self, user_bytes: Buffer) -> "Snapshot":
        """Reverse `without_users`."""
        assert isinstance(self.model, OneClassModel)
        factors = np.frombuffer(user_bytes, np.float32).reshape(-1, self.model.user_factors.shape[1])
        return replace(self, model=replace(self.model, user_factors=factors), users_part=None)

    def component_shares(self) -> dict[str, float]:
        """The components are orthogonal, so their shares of the scores' sum of squares add up to one."""
        squares = np.square(self.component_norms)
        return dict(zip(NAMES, (squares / (squares.sum() or 1)).tolist(), strict=True))


def write_snapshot(content: Snapshot | Completion, params: dict[str, Any], metrics: dict[str, Any]) -> bytes:
    """Equal models give equal bytes. One with a value that is not finite is refused."""
    values: dict[str, Any] = {"format": FORMAT, "params": params, "metrics": metrics, "kind": COMPLETION}
    parts: dict[str, Any] = {"model": content}
    if isinstance(content, Snapshot):
        values |= {"kind": kind_of(content.model), "component_norms": content.component_norms}
        values |= {"friend_weight": content.friend_weight, "users_part": content.users_part and [*content.users_part]}
        parts = {"model": content.model, "users": content.users, "items": content.items, "blend": content.blend}
        parts |= {"children": content.children} if content.children else {}
    arrays: Arrays = {}
    for name, part in parts.items():
        packed, values[name] = part.pack()
        arrays |= nested(name, packed)
    _check_finite([arrays, values["model"], values.get("component_norms")])
    return write_container(arrays, values)


def read_snapshot(buffer: Buffer) -> Snapshot | Completion:
    try:
        return _unpack(*read_container(buffer))
    except (KeyError, TypeError, ValueError) as error:
        raise ConflictError("This release cannot read the model. Train, or activate another version.") from error


def _unpack(arrays: Arrays, values: dict[str, Any]) -> Snapshot | Completion:
    if values["format"] > FORMAT:
        raise ConflictError(f"The model has format {values['format']}, from a later release than this. Upgrade whyrec.")
    if values["kind"] == COMPLETION:
        return Completion.unpack(under("model", arrays), values["model"])
    model = class_of(values["kind"]).unpack(under("model", arrays), values["model"])
    users, items = (Rows.unpack(under(side, arrays), values[side]) for side in ("users", "items"))
    blend = Blend.unpack(under("blend", arrays), values["blend"]) if "blend" in values else Blend()
    users_part = UsersPart(*values["users_part"]) if values.get("users_part") else None
    children = ChildCounts.unpack(under("children", arrays)) if "children" in values else None
    norms = values["component_norms"]
    return Snapshot(model, users, items, norms, values["friend_weight"], blend, users_part, children)


def _check_finite(value: Any) -> None:
    if not _is_finite(value):
        raise InvalidError("Training gave values that are not finite. Check the weights, or raise the regularization.")


def _is_finite(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return all(map(_is_finite, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, float | np.floating | np.ndarray) or bool(np.isfinite(value).all())
