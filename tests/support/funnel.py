"""A generated shop in which what is looked at most is not what sells."""

import random

START = 1_750_000_000
DAY = 86_400
ITEMS = 40
PRICES = {f"i{number}": 5 + 3 * number for number in range(1, ITEMS)}


def is_eye_candy(item_id):
    return int(item_id[1:]) < 10


def events():
    """People mostly look at ten items that nobody buys. What they put in the cart, they tend to buy on the next day."""
    rng = random.Random(0)
    for user in range(250):
        for visit in range(3):
            at = START + rng.randrange(60 * DAY)
            wanted = f"i{rng.randrange(10, ITEMS)}"
            steps = [(f"i{rng.randrange(10)}", "view", 60 * step) for step in range(2, 5)]
            steps += [(wanted, "view", 0)] * (rng.random() < 0.7)
            steps += [(wanted, "cart", 60), *[(wanted, "purchase", DAY)] * (visit != 1)]
            for item_id, kind, delay in steps:
                yield {"user_id": f"u{user}", "item_id": item_id, "type": kind, "timestamp": at + delay}


def fill(api):
    api.configure(schedule=None)
    items = [{"item_id": name, "features": {"price": price, "margin": price % 7}} for name, price in PRICES.items()]
    api.post("/items", [*items, {"item_id": "i0", "title": "No price"}])
    api.post("/interactions", list(events()))
    return api
