"""The features that a shelf draws, and the names under which shops' own exports have them."""

from collections.abc import Iterable

from store.domain.records import Features

SHELF_FIELDS = "image", "price", "url"
_OTHER_NAMES = {"image": ("Variant Image", "Image Src", "image_link", "Images", "Image URLs"), "url": ("link",)}


def names_of(field: str) -> tuple[str, ...]:
    """Return the features that may stand for a field, the best first."""
    return field, *_OTHER_NAMES.get(field, ())


def shown(features: Features, fields: Iterable[str]) -> Features:
    """Return those of some fields that an item has. Of an export's several pictures, the first is its `image`."""
    found = {}
    for field in fields:
        if field in features:
            found[field] = features[field]
        elif value := next(filter(None, map(features.get, names_of(field))), None):
            found[field] = value[0] if isinstance(value, list) else value
    return found
