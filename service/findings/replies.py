"""The reply of `GET /findings`. Every count of users is of distinct users, and an item stands for its whole product."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field
from typing_extensions import TypedDict


class NamedItem(TypedDict):
    """An item or a product."""

    item_id: str
    title: str | None


class RisingItem(NamedItem):
    """A product in which more users showed interest than in as many days before."""

    users: int
    users_before: int
    is_new: Annotated[bool, Field(description="Whether it drew no interest before the two periods.")]


class SeldomBoughtItem(NamedItem):
    """A product that many looked at, and few bought and kept."""

    viewers: int
    buyers: Annotated[int, Field(description="Among the viewers.")]


class Bundle(TypedDict):
    """Two products that are often in one basket."""

    first: Annotated[NamedItem, Field(description="The one that is in fewer baskets.")]
    second: NamedItem
    users: Annotated[int, Field(description="Those who had both in one basket.")]
    baskets: Annotated[int, Field(description="Those that hold both.")]
    baskets_of_first: int


class UnshownItem(NamedItem):
    """A product on sale that was in no logged list."""

    users: Annotated[int, Field(description="Those who ever showed interest in it.")]


class SoldOutItem(NamedItem):
    """A product, or one size or colour of a product, that is not available."""

    is_child: Annotated[bool, Field(description="Whether it is one size or colour.")]
    users: Annotated[int, Field(description="Those who showed interest in it in the period.")]
    waiting: Annotated[
        int, Field(description="Those of them who put it in a cart or on a wish list, where it still is.")
    ]


class Finding(TypedDict):
    """The answer to one question."""

    status: Annotated[
        Literal["found", "none", "unknown"],
        Field(description="`none`: nothing stands out from chance. `unknown`: the data cannot tell."),
    ]
    summary: Annotated[str, Field(description="The finding in words, or why there is none.")]


class Rising(Finding):
    """What is rising, the largest gain first."""

    items: list[RisingItem]


class SeldomBought(Finding):
    """What is often viewed and seldom bought, the most missed buyers first."""

    items: list[SeldomBoughtItem]
    usual_share: Annotated[float | None, Field(description="Of all pairs of viewer and product, those who bought.")]


class Bundles(Finding):
    """The pairs that would make a bundle, the most users first. No product is in two."""

    pairs: list[Bundle]


class NeverShown(Finding):
    """What no placement showed, the most users first."""

    items: list[UnshownItem]
    products: Annotated[int, Field(description="How many there are in all.")]
    lists: Annotated[int, Field(description="How many lists were read.")]


class OutOfStock(Finding):
    """What is out of stock but wanted, the most users first."""

    items: list[SoldOutItem]


class Findings(TypedDict):
    """Five findings, each with up to ten examples."""

    counted_at: datetime
    until: Annotated[datetime, Field(description="The period's end: now, or the last event if that is a week old.")]
    users: int
    users_counted: Annotated[int, Field(description="Fewer than `users` if the dataset was sampled.")]
    rising: Rising
    seldom_bought: SeldomBought
    bundles: Bundles
    never_shown: NeverShown
    out_of_stock: OutOfStock
