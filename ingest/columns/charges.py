"""Telling the tips, fees, shipping and discounts among an order's lines from its products."""

import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells.text import filled, fitted, matches, per_distinct
from ingest.columns.layout import Layout, RowRule

_CARRYING = "shipping|delivery|postage|carriage|freight"
_HOW = (
    "standard|express|free|flat rate|local|international|domestic|priority|economy|expedited|next day|same day|"
    "overnight|home|extra|additional|dotcom"
)
_FOR = (
    f"{_CARRYING}|handling|service|payment|card|credit card|cod|cash on delivery|transaction|processing|booking|bag|"
    "packing|packaging|small order|restocking|convenience|bank|paypal|amazon|platform|fuel|customs"
)
_SURELY = (
    rf"(?:{_HOW}) (?:{_CARRYING})|(?:(?:{_HOW}) )?(?:{_FOR}) (?:fees?|charges?|costs?|surcharge)|"
    r"(?:shipping|postage) (?:and )?(?:handling|packing|packaging)|"
    r"(?:[\pL]+ )?(?:shipping|package|order|delivery) (?:protection|insurance)(?: by [\pL]+)?|"
    r"postage|(?:auto )?gratuity|(?:driver|staff|courier) tip|surcharge|sales tax|custom amount|adjust bad debt|"
    r"trinkgeld|versand(?:kosten)?|pourboire|frais de (?:port|livraison)|propina|gastos de env[ií]o|verzendkosten|"
    r"spese di spedizione"
)
_PERHAPS = (
    rf"{_CARRYING}|tips?|fees?|handling|tax|vat|rounding|donation|manual|commission|porto|rabatt|livraison|env[ií]o|"
    r"(?:[\pL]+ ){1,2}(?:fees?|surcharge)|(?:[\pL]+ )?(?:discount|coupon)|(?:discount|coupon|promo) code(?: [\pL]+)?"
)
"""A product may be called so too."""
_NO_PRODUCTS_ID = rf"(?i:[\pL]{{1,4}}\d?|(?:{_PERHAPS}|ship)[-_ ]?\d{{0,3}})"
LINE_KINDS = r"product|item|line ?item|simple|variant|variation|configurable|physical(?: [\pL]+)?|digital|service|goods"
CHARGE_KINDS = (
    rf"(?:{_CARRYING}|fee|tax|tip|gratuity|discount|coupon|promotion|surcharge|service charge|custom amount)(?: line)?"
)
"""The values of a column that says what kind of line each is."""


def charge_rule(layout: Layout) -> RowRule | None:
    """The lines that are charges: by the column for their kind, or else by their name."""
    item = layout.fields["item_id"]
    rows = item.map(filled).map(is_named_as_charge, layout.item_details.get("title", item))
    if kind := layout.roles.get("line_kind"):
        rows = rows.map(pc.or_, kind.map(lambda cells: is_one_of(cells, CHARGE_KINDS)))
    return RowRule(rows, "a tip, a fee, shipping or a discount, which is no item") if rows.any() else None


def is_named_as_charge(ids: pa.Array, titles: pa.Array) -> pa.Array:
    """Which items are charges. A name that a product may have too counts only where the id is no product's."""
    names = pc.coalesce(filled(titles), ids)
    found = is_surely_charge(names)
    perhaps = is_one_of(names, _PERHAPS)
    if not perhaps.true_count:
        return found
    has_no_id = pc.or_kleene(pc.equal(ids, names), matches(ids, _NO_PRODUCTS_ID)).fill_null(True)
    return pc.or_(found, pc.and_(perhaps, has_no_id))


def is_surely_charge(names: pa.Array) -> pa.Array:
    return is_one_of(names, _SURELY)


def is_one_of(cells: pa.Array, phrases: str) -> pa.Array:
    """Which cells are one of these phrases, but for their case, numbers, punctuation and anything in brackets."""

    def check(distinct: pa.Array) -> pa.Array:
        words = pc.replace_substring_regex(pc.utf8_lower(distinct), fitted(r"(?:\([^)]*\)|[^\pL])+", distinct), " ")
        return matches(pc.utf8_trim_whitespace(words), phrases)

    return per_distinct(cells, check).fill_null(False)
