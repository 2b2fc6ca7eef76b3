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


START = 1_700_000_000
VISITS = 500
NOUNS = ["kettle", "hammer", "puzzle", "novel", "lamp", "basket", "towel", "candle"]


def successor(item_id):
    """What most people have next. It is of another aisle, so taste cannot tell."""
    return f"i{(int(item_id[1:]) + 7) % ITEMS}"


def timed_events(visits=VISITS, seed=0):
    """Visits of four events, an hour apart. Each event is mostly the successor of the last, and a visit often begins
    with something that the user had before, or else in their own aisle."""
    rng = random.Random(seed)
    had = {}
    events = []
    for visit in range(visits):
        user = f"u{rng.randrange(USERS)}"
        own = had.setdefault(user, [])
        item = rng.choice(own if own and rng.random() < 0.5 else items_in(aisle_of(user)))
        for step in range(4):
            kind = "purchase" if rng.random() < 0.25 else "view"
            events.append(
                {"user_id": user, "item_id": item, "type": kind, "timestamp": START + 3600 * visit + 60 * step}
            )
            own.append(item)
            item = successor(item) if rng.random() < 0.75 else rng.choice(items_in(aisle_of(user)))
    return events


def titled_items():
    """An item's title shares its noun with nine others."""
    return [{"item_id": f"i{item}", "title": f"{NOUNS[item % 8].title()} no{item}"} for item in range(ITEMS)]
