"""The neighbours by text of the items that were described after training, in both directions."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import orjson

from service.state.background import declare_bulk, paced
from service.state.cache import size_of
from service.state.catalogue import Catalogue
from service.state.item_changes import BULK_ITEMS
from service.state.search.embeddings import Embeddings
from solver.models.data import ItemText
from solver.models.item_table import ItemTable, Links, neighbours_per_item, strongest_in_rows
from solver.models.recommender import Recommender
from solver.models.text import MIN_COSINE, EmbeddingsSignal, NeighbourSignal
from solver.numerics.arrays import Indices, Mask, Sparse
from store.features.text import EmbeddingField, encode_text

MAX_ITEMS = 20_000
"""Of the items that one write describes, no more than this get neighbours before the next training."""
MAX_PEERS = 2_000
"""Such an item is compared with all the model's items, and with this many of the latest others like it."""
_ITEMS_AT_ONCE = 200
_ITEMS_PER_MERGE = 2_000


@dataclass(frozen=True)
class _Described:
    """Some items with their text."""

    items: Indices
    text: ItemText

    def at(self, places: Indices | slice) -> "_Described":
        return _Described(self.items[places], self.text.at(places))

    def plus(self, more: "_Described") -> "_Described":
        return _Described(np.append(self.items, more.items), self.text.plus(more.text))


@dataclass(frozen=True)
class LateText:
    """An immutable overlay on a model's tables of neighbours. It is empty until an item is described."""

    tables: Mapping[str, ItemTable] = field(default_factory=dict)
    _peers: _Described | None = None

    @property
    def size(self) -> int:
        return size_of([*self.tables.values(), self._peers])

    def updated(
        self, recommender: Recommender, catalogue: Catalogue, changed: Indices, embeddings: Embeddings | None
    ) -> "LateText":
        """Take in changed items, the latest last. One that the model has text of keeps that."""
        signals = _signals(recommender)
        changed = changed[np.any([_is_new(signal, changed) for signal in signals], axis=0)] if signals else changed[:0]
        has_text = [
            bool(catalogue.titles[item]) or catalogue.features[item] != "{}" for item in paced(changed.tolist())
        ]
        was_peer = np.isin(changed, self._peers.items if self._peers else [])
        if not len(items := changed[np.array(has_text, bool) | was_peer][-MAX_ITEMS:]):
            return self
        if len(items) > BULK_ITEMS:
            declare_bulk()
        peers = _described(recommender, catalogue, items[-MAX_PEERS:], embeddings)
        if self._peers:
            peers = self._peers.at(np.flatnonzero(~np.isin(self._peers.items, items))[-MAX_PEERS:]).plus(peers)
        size = len(catalogue)
        tables = {signal.name: _without(self.tables.get(signal.name), items, size) for signal in signals}
        for first in range(0, len(items), _ITEMS_PER_MERGE):
            part = _described(recommender, catalogue, items[first : first + _ITEMS_PER_MERGE], embeddings)
            for signal in signals:
                merged = tables[signal.name].maximum(_entries(signal, part, peers, size))
                tables[signal.name] = strongest_in_rows(merged, 2 * neighbours_per_item(size))
        return LateText({name: ItemTable.of(table) for name, table in tables.items()}, peers)

    def neighbours(self, recommender: Recommender, items: Indices, size: int) -> Links:
        """Return these items' cosines with the first `size`, the signals' together."""
        signals = _signals(recommender)
        tables = [table for signal in signals for table in (signal.table, self.tables.get(signal.name)) if table]
        return Links.joined(*(table.links(items, size) for table in tables)).times(1 / max(len(signals), 1))


def _signals(recommender: Recommender) -> list[NeighbourSignal]:
    return [each for each in recommender.signals if isinstance(each, NeighbourSignal) and each.table is not None]


def _is_new(signal: NeighbourSignal, items: Indices) -> Mask:
    rows = signal.binding.rows_of(items)
    return (rows < 0) | ~signal.covered[rows]


def _described(
    recommender: Recommender, catalogue: Catalogue, items: Indices, embeddings: Embeddings | None
) -> _Described:
    """Read the items' text as training did."""
    source = recommender.trained.blend.text_source
    embedding = EmbeddingField(*source["embedding"]) if source.get("embedding") else None
    use_features = source.get("use_features", True)
    rows = ((catalogue.titles[item], orjson.loads(catalogue.features[item]) if use_features else {}) for item in items)
    is_folded = source.get("is_folded", False)
    text = encode_text(paced(rows), len(items), embedding, is_folded=is_folded)
    if source.get("text_model") and (arrays := recommender.signal(EmbeddingsSignal).arrays):
        embeddings = embeddings or Embeddings(source["text_model"])
        text = text._replace(embeddings=embeddings.directions(embeddings.rows(catalogue)[items], len(arrays["mean"])))
    return _Described(items, text)


def _entries(signal: NeighbourSignal, described: _Described, peers: _Described, size: int) -> Sparse:
    """Return the items' rows, and their places in the rows of others."""
    keep = neighbours_per_item(size)
    item_of = signal.binding.items_of
    parts = []
    for first in paced(range(0, len(described.items), _ITEMS_AT_ONCE)):
        block = described.at(slice(first, first + _ITEMS_AT_ONCE))
        cosines = signal.cosines(block.text)
        own = strongest_in_rows(cosines, keep).tocoo()
        close = cosines.tocoo()
        close.data = close.data * (close.data >= signal.floors[close.col])
        among = strongest_in_rows(signal.cosines_among(block.text, peers.text), keep + 1).tocoo()
        parts += [
            (block.items[own.row], item_of(own.col), own.data),
            (item_of(close.col), block.items[close.row], close.data),
            (block.items[among.row], peers.items[among.col], among.data),
            (peers.items[among.col], block.items[among.row], among.data),
        ]
    sources, targets, cosines = map(np.concatenate, zip(*parts, strict=True))
    is_new = np.zeros(size, bool)
    is_new[described.items] = _is_new(signal, described.items)
    kept = (cosines >= MIN_COSINE) & (sources != targets) & (np.minimum(sources, targets) >= 0)
    kept = np.flatnonzero(kept & (is_new[sources] | is_new[targets]))
    kept = kept[np.unique(sources[kept] * size + targets[kept], return_index=True)[1]]
    return Sparse((cosines[kept].clip(max=1), (sources[kept], targets[kept])), (size, size))


def _without(table: ItemTable | None, items: Indices, size: int) -> Sparse:
    if table is None:
        return Sparse((size, size), dtype=np.float32)
    kept = np.ones(size, np.float32)
    kept[items] = 0
    starts = np.pad(table.starts, (0, size + 1 - len(table.starts)), mode="edge")
    cosines = table.values[:, 0] * kept[table.items] * kept.repeat(np.diff(starts))
    return Sparse((cosines, table.items.copy(), starts), (size, size))
