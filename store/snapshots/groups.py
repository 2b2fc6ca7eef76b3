"""The user groups or item groups of a model: members, labels, and the group of a new or changed row."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from solver.components.decomposition import FactorDecomposition
from solver.numerics.arrays import Arrays, Indices, Labels, Matrix, Vector
from store.domain.records import Features
from store.features.classes import Classes


@dataclass(frozen=True)
class Groups:
    """A partition of the users or the items: by one feature (`classes`), all features (`centres`), or the factors."""

    members: Labels
    split: FactorDecomposition
    labels: list[str | None]
    """None where no feature is typical of the group. It is then named after one of its `exemplars`."""
    exemplars: list[list[int]]
    """Rows of the items that are most typical of each group."""
    classes: Classes | None
    centres: Matrix | None
    """(g, d) each group's mean features: zero for the group that has none."""

    def by_features(self, features: Features, columns: Indices, values: Vector) -> int:
        """Return the group that these features put a row in, or -1 if they do not decide it."""
        if self.classes:
            return self.classes.class_of(features.get(self.classes.feature))
        if self.centres is None:
            return -1
        squares = np.einsum("gd,gd->g", self.centres, self.centres)
        alike = (squares > 0) == bool(len(columns))
        distances = np.where(alike, squares - 2 * self.centres[:, columns] @ values, np.inf)
        return int(distances.argmin()) if alike.any() else -1

    def by_vector(self, vector: Vector) -> int:
        return int((self._directions @ vector).argmax())

    @cached_property
    def _directions(self) -> Matrix:
        means = self.split.mean + self.split.offsets
        return means / np.maximum(np.linalg.norm(means, axis=1, keepdims=True), 1e-30)

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        arrays: Arrays = {"members": self.members, **vars(self.split)}
        if self.centres is not None:
            arrays["centres"] = self.centres
        classes = None
        if self.classes:
            # Snapshots hold the feature's name under the key "attribute".
            classes = {"attribute": self.classes.feature, "edges": self.classes.edges, "names": self.classes.names}
        return arrays, {"labels": self.labels, "exemplars": self.exemplars, "classes": classes}

    @classmethod
    def unpack(cls, arrays: Arrays, values: dict[str, Any]) -> "Groups":
        split = FactorDecomposition(arrays["mean"], arrays["offsets"])
        stored = values["classes"]
        classes = stored and Classes(stored["attribute"], stored["edges"], stored["names"])
        return cls(arrays["members"], split, values["labels"], values["exemplars"], classes, arrays.get("centres"))
