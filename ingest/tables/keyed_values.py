"""Values by key in a temporary SQLite database, so that rows can be looked up and grouped in little memory."""

import sqlite3
import weakref
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from ingest.tables.cache import Formula

_KEYS_PER_QUERY = 900
_PUT = """
    INSERT INTO cells VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
        value = CASE WHEN excluded.rank >= rank THEN excluded.value ELSE value END,
        rank = max(rank, excluded.rank),
        puts = puts + excluded.puts
"""


class Group(NamedTuple):
    """All that is stored under one key."""

    key: str
    values: dict[str, str]
    puts: int
    """How many values were put, counting those that were replaced."""
    line: int


class KeyedValues:
    """Text values by key and name. Of several, the one with the highest rank stays, and of those the last."""

    def __init__(self) -> None:
        # With no name, the database is a temporary file that not even a killed process leaves behind.
        self._db = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._db.close)
        self._db.execute("PRAGMA journal_mode = OFF")
        self._db.execute("PRAGMA cache_size = -8192")
        self._db.execute(
            "CREATE TABLE cells (key, name, value, rank, puts, line, PRIMARY KEY (key, name)) WITHOUT ROWID"
        )

    def __len__(self) -> int:
        """The number of keys."""
        return self._db.execute("SELECT count(DISTINCT key) FROM cells").fetchone()[0]

    def put(
        self,
        keys: pa.Array,
        values: pa.Array,
        names: pa.Array | str = "",
        ranks: pa.Array | None = None,
        lines: np.ndarray | None = None,
    ) -> None:
        """Store the rows that have both a key and a value. A null rank is the lowest."""
        zeros = np.zeros(len(keys), np.int64)
        rows = pa.table(
            {
                "key": keys,
                "name": pa.repeat(names, len(keys)) if isinstance(names, str) else names,
                "value": values,
                "rank": zeros if ranks is None else ranks.fill_null(np.iinfo(np.int64).min),
                "line": zeros if lines is None else lines,
            }
        ).drop_null()
        groups = rows.sort_by("rank").group_by(["key", "name"], use_threads=False)
        best = groups.aggregate([("value", "last"), ("rank", "max"), ("rank", "count"), ("line", "min")]).sort_by("key")
        columns = (
            best[name].to_pylist() for name in ("key", "name", "value_last", "rank_max", "rank_count", "line_min")
        )
        self._db.executemany(_PUT, zip(*columns, strict=True))

    def put_all(self, keys: Formula, values: Formula) -> None:
        for chunk in zip(keys.chunks(), values.chunks(), strict=True):
            self.put(*chunk)

    def get(self, keys: pa.Array) -> pa.Array:
        """The value that was put with no name under each key, or null."""
        distinct = keys.drop_null().unique().to_pylist()
        found: dict[str, str] = {}
        for start in range(0, len(distinct), _KEYS_PER_QUERY):
            part = distinct[start : start + _KEYS_PER_QUERY]
            query = f"SELECT key, value FROM cells WHERE key IN ({', '.join('?' * len(part))}) AND name = ''"
            found.update(self._db.execute(query, part))
        return pa.array(found.values(), pa.string()).take(pc.index_in(keys, pa.array(found, pa.string())))

    def put_rows(self, keys: pa.Array, columns: Sequence[pa.Array]) -> None:
        """Store a row of cells under each key."""
        rows = zip(*(cells.filter(keys.is_valid()).to_pylist() for cells in columns), strict=True)
        self.put(keys.drop_null(), pa.array(map(orjson.dumps, rows), pa.string()))

    def get_rows(self, keys: pa.Array, width: int) -> list[pa.Array]:
        """The columns of the rows that `put_rows` stored, with nulls for an unknown key."""
        distinct = self.get(keys).dictionary_encode()
        rows = [orjson.loads(row) for row in distinct.dictionary.to_pylist()]
        return [pa.array([row[index] for row in rows], pa.string()).take(distinct.indices) for index in range(width)]

    def repeated_key(self) -> str | None:
        """A key under which a value was put more than once."""
        row = self._db.execute("SELECT key FROM cells WHERE puts > 1 LIMIT 1").fetchone()
        return row and row[0]

    def groups(self, size: int) -> Iterator[list[Group]]:
        """Yield the groups in the order of their keys, `size` at a time."""
        rows = self._db.execute("SELECT key, name, value, puts, line FROM cells ORDER BY key")
        columns = (zip(*cells, strict=True) for _, cells in groupby(rows, lambda row: row[0]))
        groups = (
            Group(keys[0], dict(zip(names, values, strict=True)), sum(puts), min(lines))
            for keys, names, values, puts, lines in columns
        )
        while run := list(islice(groups, size)):
            yield run
