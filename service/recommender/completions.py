"""A user's or an item's attributes, with the gaps filled by the active joint completion."""

from typing import Any

from service.loaded.model_cache import ModelCache
from store.domain.errors import InvalidError
from store.domain.kinds import Kind
from store.reading.listings import get_entity
from store.sql.datasets import Dataset


def complete(models: ModelCache, dataset: Dataset, user_id: str | None, item_id: str | None) -> dict[str, Any]:
    """What was supplied is returned as it is. Until a completion is trained, that is all."""
    if (user_id is None) == (item_id is None):
        raise InvalidError("Give either user_id or item_id.")
    kind = Kind.ITEMS if user_id is None else Kind.USERS
    given = get_entity(models.snapshots.db, dataset, kind, user_id or item_id or "")["features"]
    features: dict[str, Any] = {name: {"value": value, "inferred": False} for name, value in given.items()}
    version = dataset.active_completion
    if version is not None and (completer := models.completion(dataset.id, version).tables.get(kind.value)):
        for name, guess in completer.infer(given).items():
            sureness = {} if guess.confidence is None else {"confidence": guess.confidence}
            features[name] = {"value": guess.value, "inferred": True, **sureness}
    return {"model_version": version, "features": dict(sorted(features.items()))}
