"""The neighbours by text of the items that were described after training, in both directions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import orjson
from scipy.sparse import coo_array

from solver.models.data import ItemText
from solver.models.item_table import ItemTable, neighbours_per_item
from solver.models.recommender import Recommender
from solver.models.text import MIN_COSINE, NeighbourSignal
from solver.numerics.arrays import Indices, Sparse
from store.features.text import EmbeddingField, encode_text
from store.reading.live import ItemRow

MAX_ITEMS = 20_000
"""Of the items that one write describes, no more than this get neighbours before the next training."""
MAX_PEERS = 2_000
"""Such an item is compared with all the model's items, and with this many of the latest others like it."""


@dataclass(frozen=True)
class LateText:
    """An immutable overlay on the model's tables of neighbours. It is empty until an item is described."""

    signals: Sequence[NeighbourSignal]
    embedding: EmbeddingField | None
    use_features: bool
    tables: Mapping[str, ItemTable] = field(default_factory=dict)
    _peers: Mapping[int, ItemRow] = field(default_factory=dict)

    @classmethod
    def of(cls, recommender: Recommender) -> "LateText":
        signals = [each for each in recommender.signals if isinstance(each, NeighbourSignal) and each.table is not None]
        source = recommender.trained.blend.text_source
        embedding = EmbeddingField(*source["embedding"]) if source.get("embedding") else None
        return cls(signals, embedding, source.get("use_features", True))

    def updated(self, changed: Sequence[tuple[int, ItemRow]], size: int) -> "LateText":
        """Take in changed items, of a catalogue that now has `size`. One that the model has text of keeps that."""
        rows = {
            item: row
            for item, row in changed
            if self._is_new(item) and (row.title or row.features != "{}" or item in self._peers)
        }
        if not rows:
            return self
        rows = dict(list(rows.items())[-MAX_ITEMS:])
        peers = dict([pair for pair in self._peers.items() if pair[0] not in rows][-MAX_PEERS:])
        peers |= dict(list(rows.items())[-MAX_PEERS:])
        items = np.array(list(rows))
        text = self._encode(list(rows.values()))
        peer_text = self._encode(list(peers.values()))
        tables = {}
        for signal in self.signals:
            is_new = np.array([item >= len(signal.covered) or not signal.covered[item] for item in rows])
            added = _entries(signal, items, text, np.array(list(peers)), peer_text, size)
            added.data *= np.isin(added.row, items[is_new]) | np.isin(added.col, items[is_new])
            table = Sparse(added) + _without(self.tables.get(signal.name), items, size)
            table.eliminate_zeros()
            tables[signal.name] = ItemTable.of(table)
        return LateText(self.signals, self.embedding, self.use_features, tables, peers)

    def neighbours(self, items: Indices, size: int) -> Sparse:
        """Return these items' cosines with the first `size`, the signals' together."""
        total = Sparse((len(items), size), dtype=np.float32)
        for signal in self.signals:
            for table in (signal.table, self.tables.get(signal.name)):
                if table is not None:
                    total += table.rows(items, size)
        return total / max(len(self.signals), 1)

    def _is_new(self, item: int) -> bool:
        return any(item >= len(signal.covered) or not signal.covered[item] for signal in self.signals)

    def _encode(self, rows: Sequence[ItemRow]) -> ItemText:
        described = ((row.title, orjson.loads(row.features) if self.use_features else {}) for row in rows)
        return encode_text(described, len(rows), self.embedding)


def _entries(
    signal: NeighbourSignal, items: Indices, text: ItemText, peers: Indices, peer_text: ItemText, size: int
) -> coo_array:
    """Return the items' rows, and their places in the rows of others."""
    keep = neighbours_per_item(size)
    trained = signal.cosines(text).tocoo()
    among = _strongest(signal.cosines_among(text, peer_text).tocoo(), keep + 1)
    close = trained.data >= signal.floors[trained.col]
    own = _strongest(trained, keep)
    parts = [
        (items[own.row], own.col, own.data),
        (trained.col[close], items[trained.row[close]], trained.data[close]),
        (items[among.row], peers[among.col], among.data),
        (peers[among.col], items[among.row], among.data),
    ]
    sources, targets, cosines = map(np.concatenate, zip(*parts, strict=True))
    _, distinct = np.unique(sources.astype(np.int64) * size + targets, return_index=True)
    distinct = distinct[sources[distinct] != targets[distinct]]
    return coo_array((cosines[distinct].clip(max=1), (sources[distinct], targets[distinct])), (size, size))


def _strongest(cosines: coo_array, keep: int) -> coo_array:
    order = np.lexsort((-cosines.data, cosines.row))
    rows = cosines.row[order]
    kept = order[(np.arange(len(order)) - rows.searchsorted(rows) < keep) & (cosines.data[order] >= MIN_COSINE)]
    return coo_array((cosines.data[kept], (cosines.row[kept], cosines.col[kept])), cosines.shape)


def _without(table: ItemTable | None, items: Indices, size: int) -> Sparse:
    if table is None:
        return Sparse((size, size), dtype=np.float32)
    kept = np.ones(size, np.float32)
    kept[items] = 0
    starts = np.pad(table.starts, (0, size + 1 - len(table.starts)), mode="edge")
    cosines = table.values[:, 0] * kept[table.items] * kept.repeat(np.diff(starts))
    return Sparse((cosines, table.items.copy(), starts), (size, size))
