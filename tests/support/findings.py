"""A generated shop with one thing planted for each finding, and look-alikes that must not be found."""

import random
import time

DAY = 86_400
GOODS = [f"good-{number}" for number in range(30)]
SHOPPERS = [f"u{number}" for number in range(300)]
STAFF = [f"staff-{number}" for number in range(40)]


def plain_events(rng, end, goods=GOODS, visits=1_200):
    """Thirty days in which nothing is going on, though some goods are far more popular than others."""
    appeal = [1 / (3 + place) for place in range(len(goods))]
    events = []
    for visit in range(visits):
        shared = {"user_id": rng.choice(SHOPPERS), "timestamp": end - rng.randrange(30 * DAY)}
        for item in sorted(set(rng.choices(goods, appeal, k=rng.randrange(1, 4)))):
            events.append(shared | {"item_id": item, "type": "view"})
            if rng.random() < 0.4:
                events.append(shared | {"item_id": item, "type": "purchase", "basket_id": f"order-{visit}"})
    return events


def add_planted_shop(api):
    end = int(time.time()) - 3_600
    events = plain_events(random.Random(0), end)

    def add(users, item_ids, event_type, days_ago, **fields):
        shared = {"type": event_type, "timestamp": int(end - days_ago * DAY)} | fields
        events.extend({"user_id": user, "item_id": item} | shared for user in users for item in item_ids.split())

    # The fan rises in two sizes, and the hidden draft, the staff's pick and one fanatic's favourite do not count.
    add(SHOPPERS[:4], "fan-S draft", "purchase", 20)
    add(SHOPPERS[:3], "fan-S", "purchase", 10)
    add(SHOPPERS[:30], "fan-S draft", "purchase", 2)
    add(SHOPPERS[20:45], "fan-L", "purchase", 3)
    add(STAFF, "good-29 good-28", "purchase", 1)
    for hour in range(60):
        add(["fanatic"], "good-27 good-26", "purchase", hour / 24, basket_id=f"again-{hour}")
    # A newcomer that does no better than most is not rising.
    add(SHOPPERS[200:213], "newcomer", "purchase", 4)
    # The vase is seldom kept. The soap's page sells nothing, but it sells well without.
    add(SHOPPERS[100:180], "vase soap", "view", 21)
    add(SHOPPERS[100:140], "vase", "purchase", 20.5)
    add(SHOPPERS[103:140], "vase", "refund", 19)
    add(SHOPPERS[200:260], "soap", "purchase", 22)
    # Pot and lid go together, with a basket id or within a visit. Two orders of one minute are two baskets.
    add(SHOPPERS[50:70], "pot lid", "purchase", 23, basket_id="set")
    add(SHOPPERS[70:80], "pot", "purchase", 24)
    add(SHOPPERS[70:80], "lid", "purchase", 23.99)
    add(SHOPPERS[80:90], "pot", "purchase", 25, basket_id="one")
    add(SHOPPERS[80:95], "lid", "purchase", 25, basket_id="other")
    # The lamp is sold out in every colour, and the coat in one size.
    add(SHOPPERS[260:272], "lamp-red", "view", 2)
    add(SHOPPERS[268:276], "lamp-blue", "Add to cart", 1.5)
    add(SHOPPERS[274:276], "lamp-blue", "remove_from_cart", 1)
    add(SHOPPERS[280:287], "coat-M", "Add to cart", 2)
    add(SHOPPERS[280:282], "coat-L", "purchase", 1)
    add(SHOPPERS[280:299], "sledge", "view", 1)
    add(SHOPPERS[280:299], "gone", "view", 12)

    items = [{"item_id": name} for name in (*GOODS, "vase", "soap", "pot", "lid", "newcomer")]
    items += [{"item_id": "draft", "hidden": True}, {"item_id": "gone", "available": False}]
    items.append({"item_id": "sledge", "available": False, "available_until": end - 30 * DAY})
    for name in "fan-S", "fan-L", "lamp-red", "lamp-blue", "coat-M", "coat-L":
        is_available = name in ("fan-S", "fan-L", "coat-L")
        items.append({"item_id": name, "parent_id": name.split("-")[0], "available": is_available})
    api.configure(schedule=None)
    api.post("/items", [item | {"title": item.get("parent_id", item["item_id"]).title()} for item in items])
    api.post("/users", [{"user_id": name, "ignored": True} for name in STAFF])
    api.post("/interactions", events)
    return api
