"""The Mulan multi-label files."""

import gzip
from pathlib import Path

import numpy as np

from solver.numerics.arrays import Matrix

LABELS = {"bibtex": 159, "emotions": 6, "yeast": 14}


def read_mulan(data: Path, name: str, part: str) -> tuple[Matrix, Matrix]:
    """Return the features and the 0/1 labels of the `train` or `test` part. SciPy's reader knows no sparse rows."""
    with gzip.open(data / "multilabel" / f"{name}-{part}.arff.gz", "rt") as file:
        header, _, body = file.read().partition("@data")
    lines = body.split("\n")
    lines = [line.strip() for line in lines if line.strip()]
    table = np.zeros((len(lines), header.count("@attribute")), np.float32)
    for row, line in zip(table, lines, strict=True):
        if line.startswith("{"):
            cells = np.array(line.strip("{}").replace(",", " ").split(), np.float32)
            row[cells[::2].astype(int)] = cells[1::2]
        else:
            row[:] = line.split(",")
    return table[:, : -LABELS[name]], table[:, -LABELS[name] :]
