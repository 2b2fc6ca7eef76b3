"""A trained joint completion, as stored and served. It keeps no rows, so it always completes the current ones."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from solver.models.completion.model import CompletionModel
from solver.numerics.arrays import Arrays
from store.domain.records import Features
from store.features.completions.codecs import KINDS, Guess
from store.features.completions.layout import Layout


@dataclass(frozen=True)
class Completer:
    """The completion model of one table, with the layout of its columns."""

    layout: Layout
    model: CompletionModel

    def infer(self, features: Features) -> dict[str, Guess]:
        """Return a guess at each feature that the row lacks."""
        missing = [(name, codec, span) for name, codec, span in self.layout.spans() if name not in features]
        if not missing:
            return {}
        scores = self.model.complete(*self.layout.encode(features))
        return {name: codec.decode(scores[span]) for name, codec, span in missing}


@dataclass(frozen=True)
class Completion:
    """The completion models of a dataset, as one snapshot holds them."""

    tables: dict[str, Completer]
    """Under `users` and `items`, where the table has features to complete."""

    def pack(self) -> tuple[Arrays, dict[str, Any]]:
        arrays: Arrays = {}
        values: dict[str, Any] = {}
        kinds = {kind: name for name, kind in KINDS.items()}
        for table, completer in self.tables.items():
            arrays |= {f"{table}/{part}": array for part, array in vars(completer.model).items()}
            values[table] = []
            for position, (name, codec) in enumerate(completer.layout.codecs.items()):
                plain = dict(vars(codec))
                for part in [part for part, value in plain.items() if isinstance(value, np.ndarray)]:
                    arrays[f"{table}.{position}/{part}"] = plain.pop(part)
                values[table].append([name, kinds[type(codec)], plain])
        return arrays, values

    @classmethod
    def unpack(cls, arrays: Arrays, values: dict[str, Any]) -> Self:
        def under(folder: str) -> dict[str, Any]:
            return {key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{folder}/")}

        tables = {}
        for table, described in values.items():
            codecs = {
                name: KINDS[kind](**plain, **under(f"{table}.{position}"))
                for position, (name, kind, plain) in enumerate(described)
            }
            tables[table] = Completer(Layout(codecs), CompletionModel(**under(table)))
        return cls(tables)
