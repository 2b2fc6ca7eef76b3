"""What a sentence model reads of an item."""

from collections.abc import Collection

from store.domain.records import Features
from store.search.fields import Role, role_of, texts_of
from store.search.tokens import without_markup

MAX_WORDS = 24
"""A long description would drown the title, so it only fills up to this."""
MAX_LENGTH = 400
_ROLES = Role.BRAND, Role.CATEGORY, Role.DESCRIPTION
"""Public keys' searches use the vectors too, so no feature is read that may be the shop's own business."""


def text_to_embed(title: str | None, features: Features, left_out: Collection[str]) -> str | None:
    """Return None for an item that has neither a title nor a description."""
    texts = sorted((name, ", ".join(values)) for name, values in texts_of(features) if name not in left_out)
    parts = [(role, text) for role in _ROLES for name, text in texts if role_of(name) is role]
    if not (title or any(role is Role.DESCRIPTION for role, _ in parts)):
        return None
    words = without_markup(title or "").split()
    more = without_markup(". ".join(text for _, text in parts)).split()[: max(MAX_WORDS - len(words), 0)]
    return ". ".join(filter(None, [" ".join(words), " ".join(more)]))[:MAX_LENGTH] or None
