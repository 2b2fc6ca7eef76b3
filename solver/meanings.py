"""What an event can mean, where a user can stand with an item, and what a list can aim at."""

from enum import IntEnum, StrEnum


class Meaning(IntEnum):
    """What an event says about a user and an item. Events of one time count in this order."""

    NONE = 0
    LOOK = 1
    WANT = 2
    HAVE = 3
    PURCHASE = 4
    UNDO = 5
    REFUND = 6
    DISLIKE = 7

    def __str__(self) -> str:
        return self.name.lower()


INTEREST = Meaning.LOOK, Meaning.WANT, Meaning.HAVE, Meaning.PURCHASE
"""The meanings that count in an item's favour, the weakest first."""
HAVING = Meaning.HAVE, Meaning.PURCHASE


class Subject(IntEnum):
    """What an event puts an item into, or takes it out of. A removal from the cart leaves the wish list alone."""

    NONE = 0
    CART = 1
    WISH_LIST = 2
    LIKES = 3
    UNSTATED = 4
    """The event has no type, or an unknown one."""
    ORDER = 5
    RATINGS = 6


class Standing(IntEnum):
    """What a user's events on an item come to."""

    NONE = 0
    LOOKED = 1
    WANTS = 2
    HAS = 3
    RATED = 4
    """They have it, and all that says so is a rating."""
    GAVE_BACK = 5
    DISLIKES = 6


class Goal(StrEnum):
    """What a personal list is ranked for."""

    ENGAGEMENT = "engagement"
    """The next event of any kind."""
    PURCHASE = "purchase"
    """What the user goes on to buy."""
    REVENUE = "revenue"
    """That, times its price."""
