"""A small generated shop. Its shoppers, their friendships and their orders are all made up, from a fixed seed."""

import random

from store.domain.kinds import Kind
from store.domain.records import Edge, Interaction, Item, User

SHOPPERS = 600
GROUPS = {"user_groups": "newsletter", "item_groups": "category"}
_GOODS = {
    "coffee": ["Espresso beans", "Burr grinder", "Moka pot", "Milk jug", "Paper filters", "Pour-over kettle"],
    "baking": ["Rye flour", "Proving basket", "Dough scraper", "Loaf tin", "Rolling pin", "Kitchen scales"],
    "camping": ["Tent", "Sleeping bag", "Head torch", "Gas stove", "Water filter", "Folding chair"],
    "running": ["Trail shoes", "Running socks", "Rain shell", "Foam roller", "Water flask", "Sports watch"],
    "gardening": ["Trowel", "Tomato seeds", "Watering can", "Pruning shears", "Compost bin", "Garden gloves"],
    "drawing": ["Sketchbook", "Graphite pencils", "Watercolours", "Brush set", "Drawing ink", "Easel"],
}
_RANGES = {"basic": 1, "classic": 2, "premium": 4}


def generate_shop() -> dict[Kind, list[Interaction | User | Item | Edge]]:
    """Each shopper has two hobbies and a price range, and friends who mostly share the first hobby."""
    rng = random.Random(0)
    items = [
        Item(
            item_id=f"{name} {grade}".lower().replace(" ", "-"),
            title=f"{name} ({grade})",
            features={"category": category, "range": grade, "price": factor * rng.randrange(5, 30)},
        )
        for category, names in _GOODS.items()
        for name in names
        for grade, factor in _RANGES.items()
    ]
    appeal = [rng.lognormvariate(0, 0.5) for _ in items]
    shop: dict[Kind, list[Interaction | User | Item | Edge]] = {kind: [] for kind in Kind} | {Kind.ITEMS: [*items]}
    clubs: dict[str, list[str]] = {category: [] for category in _GOODS}
    for number in range(1, SHOPPERS + 1):
        user_id = f"shopper-{number}"
        first, second = rng.sample([*_GOODS], 2)
        grade = rng.choice([*_RANGES])
        newsletter = first if rng.random() < 0.7 else None
        shop[Kind.USERS].append(
            User(user_id=user_id, features={"newsletter": newsletter, "age": rng.randrange(18, 75)})
        )
        chances = [
            base
            * {first: 30, second: 10}.get(item.features["category"], 1)
            * (4 if item.features["range"] == grade else 1)
            for item, base in zip(items, appeal, strict=True)
        ]
        orders = rng.choices(items, chances, k=rng.randrange(6, 20))
        shop[Kind.INTERACTIONS] += [Interaction(user_id=user_id, item_id=item.item_id) for item in orders]
        friends = rng.sample(clubs[first], min(2, len(clubs[first])))
        shop[Kind.USER_EDGES] += [Edge(source=user_id, target=friend) for friend in friends]
        clubs[first].append(user_id)
    return shop
