"""An import folder with a holdout file, as matrices that whyrec and its peers can both be given."""

import csv
import gzip
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from solver.models.data import Side, TrainingData
from solver.numerics.arrays import Sparse
from store.features.encoder import FeatureEncoder

Rows = list[dict[str, str]]


@dataclass(frozen=True)
class Folder:
    """A data folder read into matrices."""

    data: TrainingData
    holdout: Sparse
    """Its values are the ratings, where it has any."""
    has_times: bool = False


def find(folder: Path, name: str) -> Path | None:
    return next(folder.glob(f"{name}.csv*"), None)


def read_folder(folder: Path) -> Folder:
    """Ids that only the holdout has get rows too, so that they count as misses."""
    events, held, users, items, edges = (
        _read(find(folder, name)) for name in ("interactions", "holdout", "users", "items", "user_edges")
    )
    if not events or not held:
        raise SystemExit(f"{folder} must hold interactions.csv and holdout.csv.")
    user_rows = _numbered({row["user_id"] for row in events + held + users} | {row["source"] for row in edges})
    item_rows = _numbered({row["item_id"] for row in events + held + items})

    def pairs(rows: Rows, values: Any = 1, dtype: Any = np.float32) -> Sparse:
        places = np.array([(user_rows[row["user_id"]], item_rows[row["item_id"]]) for row in rows], np.int32)
        return Sparse((np.full(len(rows), values, dtype), tuple(places.T)), shape=(len(user_rows), len(item_rows)))

    sides = _side(users, "user_id", user_rows, edges), _side(items, "item_id", item_rows, [])
    ratings, holdout = (pairs(rows, [float(row.get("rating", 1)) for row in rows]) for rows in (events, held))
    rated = ratings if "rating" in events[0] else None
    return Folder(TrainingData(pairs(events), *sides, rated), holdout, "timestamp" in events[0])


def _read(path: Path | None) -> Rows:
    if path is None:
        return []
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _numbered(ids: set[str]) -> dict[str, int]:
    return {name: row for row, name in enumerate(sorted(ids))}


def _side(described: Rows, key: str, rows: dict[str, int], edges: Rows) -> Side:
    features: list[dict[str, Any]] = [{} for _ in rows]
    for row in described:
        texts = {name: text for name, text in row.items() if text and name not in (key, "title")}
        features[rows[row[key]]] = {
            name: int(text) if text.isdigit() else text.split("|") for name, text in texts.items()
        }
    ends = np.array([(rows[edge["source"]], rows[edge["target"]]) for edge in edges], np.int32).reshape(-1, 2)
    graph = Sparse((np.ones(len(ends), np.float32), tuple(ends.T)), shape=(len(rows), len(rows)))
    return Side(FeatureEncoder.fit(features).encode_all(features), Sparse(graph.maximum(graph.T)))
