"""A generated clothes shop, which sells each product in five sizes, or else with no sizes at all."""

import random
from datetime import UTC, datetime, timedelta

SIZES = ["XS", "S", "M", "L", "XL"]
STYLES = ["Linen", "Wool", "Denim", "Silk"]
KINDS = ["shirt", "coat", "dress", "skirt", "jacket"]
PRODUCTS = 60
USERS = 150
_END = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=1)


def size_of(user_id):
    return SIZES[int(user_id[1:]) % len(SIZES)]


def items(sized=True):
    records = []
    for number in range(PRODUCTS):
        style, kind = STYLES[number % len(STYLES)], KINDS[number % len(KINDS)]
        title = f"{style} {kind} No{number}"
        features = {"style": style, "category": kind, "price": 20 + number, "added": f"2025-03-{1 + number % 28:02}"}
        if not sized:
            records.append({"item_id": f"p{number}", "title": title, "features": features})
        for extra, size in enumerate(SIZES if sized else ()):
            own = features | {"size": size, "price": features["price"] + extra}
            child = {"item_id": f"p{number}-{size}", "title": f"{title} - {size}", "features": own}
            records.append(child | {"parent_id": f"p{number}"})
    return records


def events(sized=True):
    """Each user likes one style. They look at a product in any size, and buy their own."""
    rng = random.Random(3)
    records = []
    for user in range(USERS):
        user_id = f"u{user}"
        liked = range(user % len(STYLES), PRODUCTS, len(STYLES))
        for order in range(3):
            moment = _END - timedelta(hours=rng.randrange(24 * 60))
            for product in {*rng.choices(liked, [1 / (1 + place) for place in range(len(liked))], k=2)}:
                looked, bought = (
                    f"p{product}-{size}" if sized else f"p{product}" for size in (rng.choice(SIZES), size_of(user_id))
                )
                viewed = (moment - timedelta(minutes=5)).isoformat()
                records.append({"user_id": user_id, "item_id": looked, "type": "view", "timestamp": viewed})
                purchase = {"type": "purchase", "timestamp": moment.isoformat(), "basket_id": f"{user_id}/{order}"}
                records.append({"user_id": user_id, "item_id": bought} | purchase)
    return records


def fill(api, sized=True):
    api.configure(schedule=None)
    api.post("/items", items(sized))
    api.post("/interactions", events(sized))
    return api
