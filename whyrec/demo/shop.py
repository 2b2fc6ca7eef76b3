"""A small generated shop. Its shoppers, their friendships and their visits are all made up, from a fixed seed.

The shoppers follow a habit for each signal that the model learns. They keep to two hobbies (taste), buy some goods
after others (sequence), buy more of what runs out (repeat), compare goods of the same name (text), and in the last days
take to a few goods all at once (trend). What they buy for one hobby in one visit is a basket. A few goods are new,
and a few come in sizes. One is too dear for most who look at it, and one has sold out.
"""

import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from store.domain.kinds import Kind
from store.domain.records import Edge, Interaction, Item, User

SHOPPERS = 600
VISITS = 4_200
OPEN_FOR = timedelta(days=90)
RISING_FOR = timedelta(days=5)
GROUPS = {"user_groups": "newsletter", "item_groups": "category"}

_GOODS = {
    "coffee": ["Burr grinder", "Espresso beans", "Moka pot", "Milk jug", "Pour-over kettle", "Paper filters"],
    "baking": ["Proving basket", "Rye flour", "Kitchen scales", "Loaf tin", "Rolling pin", "Dough scraper"],
    "camping": ["Tent", "Sleeping bag", "Gas stove", "Gas canister", "Head torch", "Folding chair"],
    "running": ["Trail shoes", "Running socks", "Water flask", "Energy gels", "Sports watch", "Rain shell"],
    "gardening": ["Trowel", "Tomato seeds", "Pruning shears", "Garden gloves", "Compost bin", "Watering can"],
    "drawing": ["Graphite pencils", "Sketchbook", "Watercolours", "Brush set", "Easel", "Drawing ink"],
}
"""In pairs: the second of each is bought after the first."""
_BOUGHT_NEXT = {first: then for names in _GOODS.values() for first, then in zip(names[::2], names[1::2], strict=True)}
_CONSUMABLES = {
    "Espresso beans",
    "Paper filters",
    "Rye flour",
    "Gas canister",
    "Energy gels",
    "Tomato seeds",
    "Sketchbook",
    "Drawing ink",
}
_RANGES = {"basic": 1, "classic": 2, "premium": 4}
"""Each range's price, as a multiple of the cheapest."""
_RANGE_NAMES = {
    "coffee": ["Everyday", "House", "Barista"],
    "baking": ["Starter", "Farmhouse", "Artisan"],
    "camping": ["Weekend", "Trekking", "Expedition"],
    "running": ["Jogger", "Tempo", "Marathon"],
    "gardening": ["Balcony", "Allotment", "Estate"],
    "drawing": ["Student", "Studio", "Master"],
}
"""What each category calls its ranges in titles."""
_SIZES = {"Trail shoes": ["38", "40", "42", "44"], "Rain shell": ["S", "M", "L"], "Garden gloves": ["S", "M", "L"]}
_SOLD_OUT_SIZE = "trail-shoes-classic-44"
_NEW_ITEM = Item(item_id="decaf-espresso-beans", title="Decaf espresso beans", features={"price": 14})
"""It has only a title and a price, and nobody has seen it yet."""
_TOO_DEAR = Item(
    item_id="sports-watch-titanium",
    title="Titanium sports watch",
    features={"category": "running", "range": "premium", "price": 390},
)
_SOLD_OUT = Item(
    item_id="watercolours-limited",
    title="Limited edition watercolours",
    features={"category": "drawing", "range": "premium", "price": 64},
    available=False,
)


class _Product(NamedTuple):
    name: str
    grade: str

    @property
    def item_id(self) -> str:
        return f"{self.name} {self.grade}".lower().replace(" ", "-")


_CATEGORY_OF = {
    _Product(name, grade): category for category, names in _GOODS.items() for name in names for grade in _RANGES
}
_RISING = [_Product("Folding chair", "classic"), _Product("Watering can", "basic"), _Product("Water flask", "premium")]
_ON_SALE_FOR = {
    _Product("Pour-over kettle", "premium"): timedelta(days=4),
    _Product("Easel", "classic"): timedelta(days=8),
    _Product("Head torch", "premium"): timedelta(days=12),
    _Product("Loaf tin", "classic"): timedelta(days=16),
    _Product("Rain shell", "basic"): timedelta(days=20),
}
"""The goods that came out after the shop opened."""


@dataclass
class _Shopper:
    user_id: str
    hobby: str
    grade: str
    interests: dict[_Product, float]
    """How likely they are to begin with each product."""
    bought: list[_Product] = field(default_factory=list)
    put_off: _Product | None = None
    """What they will buy first at their next visit."""

    def buy(self, product: _Product) -> tuple[str, _Product]:
        if product not in self.bought:
            self.bought.append(product)
        return "purchase", product


def generate_shop(end: datetime) -> dict[Kind, list[Interaction | User | Item | Edge]]:
    """Return the shop's records, which are the same at every call but for their times. The last visit is near `end`."""
    rng = random.Random(0)
    shop: dict[Kind, list[Interaction | User | Item | Edge]] = {kind: [] for kind in Kind}
    prices = {name: rng.randrange(5, 30) for names in _GOODS.values() for name in names}
    price_of = {product: _RANGES[product.grade] * prices[product.name] for product in _CATEGORY_OF}
    added = {product: end - _ON_SALE_FOR.get(product, OPEN_FOR) for product in _CATEGORY_OF}
    for product, category in _CATEGORY_OF.items():
        name, grade = product
        title = f"{_RANGE_NAMES[category][[*_RANGES].index(grade)]} {name.lower()}"
        features = {"category": category, "range": grade, "price": price_of[product], "added": f"{added[product]:%F}"}
        shop[Kind.ITEMS].append(Item(item_id=product.item_id, title=title, features=features))
    shop[Kind.ITEMS] += [_NEW_ITEM, _TOO_DEAR, _SOLD_OUT]

    appeal = {product: rng.lognormvariate(0, 0.5) for product in _CATEGORY_OF}
    shoppers = [_shopper(rng, f"shopper-{number}", appeal) for number in range(1, SHOPPERS + 1)]
    clubs: dict[str, list[str]] = {category: [] for category in _GOODS}
    for shopper in shoppers:
        newsletter = shopper.hobby if rng.random() < 0.7 else None
        age = rng.randrange(18, 75)
        shop[Kind.USERS].append(User(user_id=shopper.user_id, features={"newsletter": newsletter, "age": age}))
        club = clubs[shopper.hobby]
        friends = rng.sample(club, min(2, len(club)))
        shop[Kind.USER_EDGES] += [Edge(source=shopper.user_id, target=friend) for friend in friends]
        club.append(shopper.user_id)

    for visit, time in enumerate(sorted(end - rng.random() * OPEN_FOR for _ in range(VISITS)), 1):
        shopper = rng.choice(shoppers)
        for event_type, product in _visit(rng, shopper, is_late=time > end - RISING_FOR):
            time += timedelta(seconds=rng.randrange(20, 200))
            if not added[product] <= time <= end:
                continue
            is_sale = event_type != "view"
            shop[Kind.INTERACTIONS].append(
                Interaction(
                    user_id=shopper.user_id,
                    item_id=product.item_id,
                    type=event_type,
                    timestamp=int(time.timestamp()),
                    basket_id=f"order-{visit}-{_CATEGORY_OF[product]}" if is_sale else None,
                    revenue=price_of[product] if is_sale else None,
                )
            )
    shop[Kind.INTERACTIONS] += _missed_sales(rng, clubs, end)
    return shop


def generate_sizes(goods: Iterable[object]) -> list[Item]:
    """Return the children of those of the shop's goods that come in sizes. The shop's past events name the parents."""
    parents = {item.item_id: item for item in goods if isinstance(item, Item)}
    children = []
    for product in _CATEGORY_OF:
        parent = parents[product.item_id]
        for size in _SIZES.get(product.name, ()):
            item_id = f"{parent.item_id}-{size.lower()}"
            own = {"item_id": item_id, "parent_id": parent.item_id, "available": item_id != _SOLD_OUT_SIZE}
            children.append(parent.model_copy(update=own | {"features": {**(parent.features or {}), "size": size}}))
    return children


def _missed_sales(rng: random.Random, clubs: dict[str, list[str]], end: datetime) -> Iterator[Interaction]:
    """Yield the views of the product that is too dear, and those of late of the one that has sold out."""
    for item, viewers, period in (
        (_TOO_DEAR, clubs["running"][-70:], OPEN_FOR),
        (_SOLD_OUT, clubs["drawing"][-18:], RISING_FOR),
    ):
        for user_id in viewers:
            time = end - rng.random() * period
            yield Interaction(user_id=user_id, item_id=item.item_id, type="view", timestamp=int(time.timestamp()))


def _shopper(rng: random.Random, user_id: str, appeal: dict[_Product, float]) -> _Shopper:
    """Make a shopper with two hobbies and a price range."""
    first, second = rng.sample([*_GOODS], 2)
    grade = rng.choice([*_RANGES])
    interests = {
        product: base * {first: 60, second: 20}.get(_CATEGORY_OF[product], 1) * (4 if product.grade == grade else 1)
        for product, base in appeal.items()
    }
    return _Shopper(user_id, first, grade, interests)


def _visit(rng: random.Random, shopper: _Shopper, is_late: bool) -> Iterator[tuple[str, _Product]]:
    """Yield the events of one visit in order, each as its type and its product."""
    run_out = [product for product in shopper.bought if product.name in _CONSUMABLES and rng.random() < 0.5]
    if shopper.put_off:
        yield shopper.buy(shopper.put_off)
        shopper.put_off = None
    yield from map(shopper.buy, run_out)
    if is_late and rng.random() < 0.6:
        yield "view", rng.choice(_RISING)
    for _ in range(rng.randrange(1, 3)):
        owned = {product.name for product in shopper.bought}
        wanted = {product: chance for product, chance in shopper.interests.items() if product.name not in owned}
        [product] = rng.choices([*wanted], [*wanted.values()])
        if rng.random() < 0.3:
            yield "view", product._replace(grade=rng.choice([grade for grade in _RANGES if grade != product.grade]))
        if rng.random() < 0.3:
            yield "view", product
            continue
        yield shopper.buy(product)
        following = _BOUGHT_NEXT.get(product.name)
        if following and following not in owned:
            if rng.random() < 0.6:
                shopper.put_off = _Product(following, product.grade)
                return
            yield shopper.buy(_Product(following, product.grade))
