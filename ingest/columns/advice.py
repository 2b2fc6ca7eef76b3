"""The refusal of a file that lacks an id column. It offers only the options that would work on that file."""

import re
from collections.abc import Sequence

from ingest import names
from ingest.cells.dates import looks_like_date
from ingest.cells.lists import sample_records
from ingest.cells.text import filled, has_blanks
from ingest.columns.matching import has_repeats, is_among, leaf_name, named, order_column, plain_name
from ingest.columns.overrides import list_option
from ingest.options import ReadOptions
from ingest.report import MissingIdError, listed
from ingest.tables.cache import Column
from store.domain.kinds import Kind

_MOST_OFFERS = 3
_SAMPLE = 200
_OTHER_FIELDS = frozenset(names.EVENT_COLUMNS).union(
    *(known for field, known in names.FIELD_NAMES.items() if field != "title"), names.VISIT_IDS
)
# Words in the names of columns that hold something other than the id of a user or an item.
_NOT_AN_ID = re.compile(
    r"date|time|stamp|order|price|total|amount|cost|tax|discount|currency|status|country|city|region|zip|state|"
    r"categor|platform|device|browser|source|medium|campaign|method|eval|hour|day|count|rating|type|event|message|"
    r"insert|session|stream|version|shipping|billto|shipto|point|note|comment|review|description|geo|param|year|size|^ts$|"
    r"engage|query"
)
_ID_NAME = re.compile(r"(id|no|nr|num|number|code|key|ref|reference)$")
_LIKELY_ITEM = re.compile(r"id\b|sku|product|item", re.IGNORECASE)
_NOT_AN_ITEM = re.compile(r"user|customer|client|buyer|visitor|anonymous|distinct|mail|phone|billing|(first|last)name")
_NOT_A_USER = re.compile(
    r"title|author|publisher|isbn|binding|shel[fv]|brand|vendor|seller|supplier|store|ur[il]$|sku|product|item|genre|tags|^name$"
)


def missing_id_error(
    field: str, columns: Sequence[Column], fields: dict[str, Column], kind: Kind, options: ReadOptions
) -> MissingIdError:
    """`columns` are those that the file has and are not ignored, and `fields` those that were found."""
    noun = field.removesuffix("_id")
    unmapped = [column for column in columns if column not in fields.values()]
    other_field = "item_id" if field == "user_id" else "user_id"
    # In a list of orders, a plain `id` is the order's own.
    lists_orders = bool(named(columns, [*names.EVENT_TIMES, *names.TOTALS]))
    own_ids = [column for column in named(unmapped, ["id"]) if lists_orders and not has_repeats(column)]
    unmapped = [column for column in unmapped if column not in own_ids or kind is not Kind.INTERACTIONS]
    naming = [_naming(field, column, options) for column in unmapped if _could_be(field, column, kind)]
    if field == "item_id" and kind is Kind.INTERACTIONS:
        naming += [options.syntax("column", f"{field}={path}") for column in unmapped for path in _paths_within(column)]
    naming = sorted(naming, key=lambda option: not _LIKELY_ITEM.search(option.partition("=")[2]))[:_MOST_OFFERS]
    advice = [f"Name it with {' or '.join(naming)}."] if naming else []
    if kind is Kind.INTERACTIONS:
        order = order_column(columns) or (own_ids[0] if own_ids and field == "item_id" else None)
        advice += _advice_on_users(order, options) if field == "user_id" else _advice_on_items(order, options)
        entities = Kind.ITEMS if field == "user_id" else Kind.USERS
        could_describe = other_field in fields and not has_repeats(fields[other_field])
        if options.kind is None and could_describe and not order and not named(columns, names.EVENT_COLUMNS):
            advice.append(f"If the file describes {entities}, give {options.syntax('kind', entities)}.")
    if not advice:
        advice = [f"If a column holds it, name that with {options.syntax('column', f'{field}=NAME')}."]
    among = listed(column.name for column in columns)
    return MissingIdError(f"no {noun} column among {among}. {' '.join(advice)}", field)


def _naming(field: str, column: Column, options: ReadOptions) -> str:
    """The options that make a column the id. A cell with several items also has to be split."""
    naming = options.syntax("column", f"{field}={column.name}")
    values = column.head(_SAMPLE) if field == "item_id" and column.plain_name.endswith("s") else []
    if separator := next((sign for sign in "|;," if any(sign in value for value in values)), None):
        return f"{naming} with {list_option(column, separator, options)}"
    return naming


def _paths_within(column: Column) -> list[str]:
    """The fields of the records in a column's cells that could be the item."""
    records = (record for cell in sample_records(column) for record in (cell if isinstance(cell, list) else [cell]))
    fields = ((key, value) for record in records if isinstance(record, dict) for key, value in record.items())
    keys = dict.fromkeys(key for key, value in fields if type(value) in (str, int))
    unlikely = (_NOT_AN_ID, _NOT_AN_ITEM)
    return [f"{column.name}.{key}" for key in keys if not any(words.search(plain_name(key)) for words in unlikely)]


def _advice_on_users(order: Column | None, options: ReadOptions) -> list[str]:
    if order is None:
        return [f"If the rows are all one person's, give {options.syntax('set', 'user_id=NAME')}."]
    join = "send it too, as the part `join` of a multipart form" if options.in_query else "give --join FILE"
    advice = [] if options.join else [f"If another file has the buyer of each {order.name}, {join}."]
    if not has_blanks(order):
        advice.append(f"To take each order as a user, give {options.syntax('column', f'user_id={order.name}')}.")
    return advice


def _advice_on_items(order: Column | None, options: ReadOptions) -> list[str]:
    if order is None:
        return []
    join = "this one as the part `join` of a multipart form" if options.in_query else "--join and this one"
    return [f"If these are orders without their lines, import the file of lines, with {join}."]


def _could_be(field: str, column: Column, kind: Kind) -> bool:
    """Whether a column's name and values allow it to be the id."""
    if is_among(column, _OTHER_FIELDS) or _NOT_AN_ID.search(column.plain_name.replace("account", "")):
        return False
    if field == "user_id" and _NOT_A_USER.search(column.plain_name):
        return False
    if field == "item_id" and _NOT_AN_ITEM.search(column.plain_name):
        return False
    values = column.head(_SAMPLE)
    if not values or (kind is not Kind.INTERACTIONS and field in names.ID_TIERS and has_repeats(column)):
        return False
    if field != "item_id" and filled(cells := column.cells(0)).null_count > len(cells) / 2:
        return False
    if any(
        re.match(r"[\[{]|-?\d+\.\d*[1-9]\d*$|(?i:true|false|yes|no)$", value) or len(value) > 200 for value in values
    ):
        return False
    if all(map(looks_like_date, values)) or sample_records(column):
        return False
    is_one_word = not re.search(r"[\W_]|[a-z][A-Z]", column.name)
    if all(map(str.isdecimal, values)) and not is_one_word and not _ID_NAME.search(column.plain_name):
        return not column.heading
    is_flag = set(values) <= {"0", "1"} or (len(values) > 2 and len(set(values)) == 1)
    return not is_flag or leaf_name(column).endswith("id")
