"""Finding columns by their known names, at the top of a record or nested within it."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

import pyarrow.compute as pc

from ingest import names
from ingest.cells.text import filled, first_filled, is_empty
from ingest.names import normalize_name
from ingest.tables.cache import Column

_SAMPLE = 5_000


@lru_cache(maxsize=2**13)
def plain_name(name: str) -> str:
    return normalize_name(name)


def leaf_name(column: Column) -> str:
    """The last part of a nested name such as `items.item_id`, normalised."""
    return plain_name(column.name.rpartition(".")[2]) or column.plain_name


def _nested_names(column: Column) -> list[str]:
    """`properties.products.id` is also called `productid` and `id`."""
    *outer, leaf = map(plain_name, column.name.split("."))
    if column.within and column.name == column.within[-1] and leaf in names.ITEM_LISTS:
        # The members of a list of products that are not objects are ids.
        return ["itemid"]
    if not outer:
        return []
    parent = "item" if outer[-1] in ("contents", "productitem", "productdetails") else outer[-1].removesuffix("s")
    return [parent + leaf, leaf]


def _is_wrapped(column: Column) -> bool:
    """Whether a nested column is a field of the event or of a member of its list, and not of another object."""
    path = column.name.removeprefix(column.within[-1] + ".") if column.within else column.name
    return all(plain_name(part) in names.WRAPPERS for part in path.split(".")[:-1])


def named(columns: Sequence[Column], known: Sequence[str], *, nested: bool = False) -> list[Column]:
    """The columns with one of these names, best name first. With `nested`, the event's inner fields come after."""

    def rank(column: Column) -> tuple[bool, bool, int] | None:
        if column.plain_name in known:
            return column.from_path, False, known.index(column.plain_name)
        inner = [name for name in _nested_names(column) if name in known] if nested and _is_wrapped(column) else []
        return (column.from_path, True, known.index(inner[0])) if inner else None

    ranks = {column: found for column in columns if (found := rank(column))}
    return sorted(ranks, key=ranks.__getitem__)


def named_anywhere(columns: Sequence[Column], known: Collection[str]) -> list[Column]:
    """The columns with one of these names, or else with one as the end of a name such as `data.sku`."""
    outer = [column for column in columns if column.plain_name in known]
    inner = [
        column for column in columns if column not in outer and any(name in known for name in _nested_names(column))
    ]
    return [column for column in inner if column.within] + outer if outer else inner


def id_candidates(field: str, columns: Sequence[Column], tiers: int | None = None) -> list[Column]:
    """The columns in the best tier of names for an id. Empty columns count only if there is no other."""
    found = [tier for known in names.ID_TIERS[field][:tiers] if (tier := named_anywhere(columns, known))]
    for tier in found:
        if len(found) == len(tier) == 1:
            return tier
        if in_use := [column for column in tier if not is_empty(column)]:
            return in_use
    return found[0] if found else []


def is_among(column: Column, known: Collection[str]) -> bool:
    return any(name in known for name in (column.plain_name, *_nested_names(column)))


def in_order_of(columns: Sequence[Column], known: Sequence[str]) -> list[Column]:
    """The columns with one of these names at any depth, best name first."""
    found = (column for name in known for column in named_anywhere(columns, [name]))
    return list(dict.fromkeys(found))


def agree(columns: Sequence[Column]) -> bool:
    """Whether no row has different values in two of the columns."""
    return all(first_filled(columns).map(pc.equal, column.map(filled)).all() for column in columns)


def merged(columns: Sequence[Column]) -> Column:
    """A column with each row's first value among these."""
    return first_filled(columns).stored(*columns[1:]) if len(columns) > 1 else columns[0]


def has_repeats(column: Column, share: float = 0) -> bool:
    """Whether more than this share of a column's first values repeat an earlier one."""
    values = column.head(_SAMPLE)
    return len(values) - len(set(values)) > share * len(values)


def has_line_items(columns: Sequence[Column]) -> bool:
    """Whether some columns are named as those of an order's lines, as in `Lineitem sku` or `line_items.sku`."""
    return any(re.match("lineitem|orderitem|orderline", column.plain_name) for column in columns)


def is_in_product_list(column: Column) -> bool:
    return bool(column.within) and plain_name(column.within[-1].rpartition(".")[2]) in names.ITEM_LISTS


def order_column(columns: Sequence[Column]) -> Column | None:
    """The column that names each row's order."""
    found = named(columns, names.ORDER_IDS, nested=True)
    if has_line_items(columns):
        # Beside the lines, a plain name or id is the order's. A transaction or a receipt is only its payment's.
        is_flat = not any(column.within for column in columns)
        plain = named(columns, ["name", "id", "number"] if is_flat else ["id", "name", "number"])
        found = sorted(
            [*found, *plain],
            key=lambda column: column.plain_name.startswith(("transaction", "receipt", "invoice")),
        )
    elif named(columns, [*names.QUANTITIES, *names.UNIT_PRICES]) and not named(columns, ["title", "name"]):
        found += named(columns, ["order"])
    found += [column for column in named(columns, ["transaction"]) if all(map(str.isdecimal, column.head(20)))]
    in_use = [column for column in found if not is_empty(column)]
    same = [column for column in in_use if leaf_name(column) == leaf_name(in_use[0])]
    return merged(same) if len(same) > 1 and agree(same) else next(iter(in_use or found), None)
