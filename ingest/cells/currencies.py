"""Currencies: those that amounts are written with, as in `9.50 USD` and `R$ 9,50`, and columns of their codes."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells.text import ColumnParser, filled, fitted, matches, per_distinct, reject_cells
from ingest.report import RowTracker
from ingest.tables.cache import Column

_SPACE = r"[\s\pZ]"
_NAME = r"(?:[A-Z]{3} )?[\pL]*\p{Sc}[A-Z]*|[\pL][\pL.]*"
_PRICE = (
    rf"^{_SPACE}*(?P<sign>[-−(]?)(?P<before>{_NAME})?{_SPACE}*(?P<amount>[-−+]?[.,]?\d(?:[\d.,'’\pZ]*\d)?)(?:[.,][-–])?"
    rf"{_SPACE}*(?P<after>{_NAME})?(?P<end>[-)]?){_SPACE}*$"
)
_CODES = {"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "₽": "RUB", "₺": "TRY", "₪": "ILS", "₫": "VND", "₱": "PHP"}
_CODES |= {"₴": "UAH", "฿": "THB", "₦": "NGN", "zł": "PLN", "Kč": "CZK", "Ft": "HUF", "lei": "RON", "Rp": "IDR"}
_CODES |= {"US$": "USD", "R$": "BRL", "A$": "AUD", "AU$": "AUD", "CA$": "CAD", "NZ$": "NZD", "HK$": "HKD", "MX$": "MXN"}
_CODES |= {"euro": "EUR", "руб": "RUB", "грн": "UAH", "円": "JPY", "CN¥": "CNY", "S$": "SGD", "RM": "MYR"}
_USUAL_CODES = {"$": "USD", "¥": "JPY", "￥": "JPY"}
"""Several currencies share these signs, so they are given a code only where they must be told from another."""


class Prices(NamedTuple):
    """Cells that are split into an amount and a currency."""

    amounts: pa.Array
    """The cell itself where it names no currency."""
    currencies: pa.Array
    """As they are written, or null."""


def split_prices(cells: pa.Array) -> Prices:
    """Take the currency off each amount. The amount stays text, since its decimal mark is for the column to tell."""
    if not matches(cells, r"[-+\d., ]*").false_count:
        return Prices(cells, pa.nulls(len(cells), pa.string()))
    distinct = cells.dictionary_encode()
    parts = pc.extract_regex(distinct.dictionary, fitted(_PRICE, distinct.dictionary))
    sign, before, amount, after, end = parts.flatten()
    written = pc.utf8_trim_whitespace(pc.binary_join_element_wise(before, after, " "))
    currencies = _mapped(written, lambda text: text if _is_currency(text) else None)
    amounts = pc.if_else(currencies.is_valid(), pc.binary_join_element_wise(sign, amount, end, ""), distinct.dictionary)
    return Prices(amounts.take(distinct.indices), currencies.take(distinct.indices))


def written_currencies(column: Column) -> set[str]:
    """The currencies with which a column's amounts are written."""
    found = (split_prices(cells.unique()).currencies.drop_null().unique() for cells in column.values())
    return {currency for currencies in found for currency in currencies.to_pylist()}


def currencies_within(column: Column) -> Column | None:
    """A column of the codes of the currencies that a column's amounts are written with, if any can be told."""
    written = written_currencies(column)
    usual = _USUAL_CODES if len(written) > 1 else {}
    codes = {currency: code for currency in written if (code := code_of(currency) or usual.get(currency))}
    if not codes:
        return None
    return column.map(lambda cells: _mapped(split_prices(cells).currencies, codes.get)).stored()


def code_of(currency: str) -> str | None:
    """The ISO 4217 code of a currency that is written as its code, or as a sign that no other has."""
    code = re.fullmatch(r"[\W]*([A-Za-z]{3})\W*", currency)
    return _CODES.get(currency.rstrip(".")) or (code[1].upper() if code else None)


def to_codes(cells: pa.Array) -> pa.Array:
    return _mapped(filled(cells), code_of)


def currency_parser(column: Column) -> ColumnParser:
    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        codes = to_codes(cells)
        unknown = pc.and_(filled(cells).is_valid(), codes.is_null())
        reject_cells(tracker, unknown, column, cells, "is not the code of a currency, such as EUR")
        return codes

    return ColumnParser("text", parse)


@lru_cache(maxsize=1024)
def _is_currency(text: str) -> bool:
    """Whether this is a currency's code or sign, or both, and nothing more."""
    if not text:
        return False
    from price_parser import Price

    currency = Price.fromstring(text).currency
    return code_of(text) in _CODES.values() or bool(currency and not text.replace(currency, "", 1).strip(" .$€£¥"))


def _mapped(cells: pa.Array, convert: Callable[[str], str | None]) -> pa.Array:
    return per_distinct(cells, lambda texts: pa.array(map(convert, texts.to_pylist()), pa.string()))
