"""What the common event types mean: the verb for each, and whether it is a purchase or a mere look."""

from collections.abc import Mapping
from typing import NamedTuple


class Verb(NamedTuple):
    """What a user did, and what others do next. After a mere look that may be anything, so they "choose"."""

    past: str
    present: str = "choose"


LIKED = Verb("liked", "like")
CHOSE = Verb("chose")
RATED = Verb("rated", "rate")
_BOUGHT = Verb("bought", "buy")
_UNKNOWN = Verb("interacted with")
_LOOKS = {
    Verb("viewed"): "view pageview viewitem productview productviewed detailview detail visit",
    Verb("clicked"): "click selectitem productclicked",
    Verb("picked out", "pick"): "cart addtocart basket addtobasket productadded",
    Verb("saved", "save"): "save wishlist addtowishlist bookmark favourite favorite star",
}
_TYPES_OF = _LOOKS | {
    _BOUGHT: "purchase purchased buy order ordered transaction checkout ordercompleted placedorder sale",
    Verb("played", "play"): "play",
    Verb("watched", "watch"): "watch",
    Verb("listened to", "listen to"): "listen",
    Verb("read", "read"): "read",
    Verb("shared", "share"): "share",
    Verb("downloaded", "download"): "download",
    Verb("reviewed", "review"): "review",
    Verb("followed", "follow"): "follow subscribe",
    Verb("visited", "visit"): "checkin",
    RATED: "rate rating",
    LIKED: "like",
}
_VERBS = {name: verb for verb, names in _TYPES_OF.items() for name in [*names.split(), verb.past]}


def verb_of(event_type: str, event_verbs: Mapping[str, str]) -> Verb:
    """Return a type's verb. `event_verbs` is the dataset's setting, which comes first."""
    if past := event_verbs.get(event_type):
        return _VERBS.get(past, Verb(past))
    return _by_name(event_type)


def is_purchase(event_type: str, event_verbs: Mapping[str, str]) -> bool:
    return _BOUGHT in (_by_name(event_type), verb_of(event_type, event_verbs))


def is_look(event_type: str, event_verbs: Mapping[str, str]) -> bool:
    """Say whether an event shows interest in an item, as a view does, without the user having had it."""
    verb = verb_of(event_type, event_verbs)
    return verb in _LOOKS or (verb is not _BOUGHT and _by_name(event_type) in _LOOKS)


def _by_name(event_type: str) -> Verb:
    return _VERBS.get("".join(filter(str.isalpha, event_type.casefold())), _UNKNOWN)
