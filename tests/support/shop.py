"""A generated shop whose right answers are known: user u likes the items of aisle u % 4."""

import random

AISLES = ["tea", "tools", "toys", "books"]
USERS = 120
ITEMS = 80


def aisle_of(name):
    """The aisle of `u12` or `i12`."""
    return AISLES[int(name[1:]) % 4]


def items_in(aisle):
    return [f"i{item}" for item in range(ITEMS) if AISLES[item % 4] == aisle]


def records(rated=False):
    """Return the body of each route that takes records."""
    rng = random.Random(0)
    events = []
    for user in (f"u{number}" for number in range(USERS)):
        liked = rng.sample(items_in(aisle_of(user)), 10)
        strays = rng.sample(sorted({f"i{item}" for item in range(ITEMS)} - set(liked)), 8 if rated else 1)
        for item in liked + strays:
            rating = rng.choice([4, 5] if aisle_of(item) == aisle_of(user) else [1, 2])
            events.append({"user_id": user, "item_id": item} | ({"rating": rating} if rated else {}))
    return {
        "interactions": events,
        "users": [
            {"user_id": f"u{user}", "features": {"club": AISLES[user % 4], "age": 20 + user % 47}}
            for user in range(USERS)
        ],
        "items": [
            {"item_id": f"i{item}", "title": f"Item {item}", "features": {"aisle": AISLES[item % 4], "price": item}}
            for item in range(ITEMS)
        ],
        "user-edges": [
            {"source": f"u{user}", "target": f"u{(user + step) % USERS}"} for user in range(USERS) for step in (4, 8)
        ],
    }
