"""Reading a feature's value, or a filter's bound, as an instant: microseconds since the epoch."""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from ingest.cells.dates import parse_date
from ingest.options import DateOrder
from solver.numerics.arrays import Indices, Vector
from store.domain.records import to_micros

NOT_A_DATE = np.iinfo(np.int64).min
_LEAST_EPOCH = 1e8
"""A smaller number is no date: as seconds it would lie before 1973."""
_YEAR = re.compile(r"(?<![0-9])[0-9]{4}")
_PERIOD = re.compile(r"([0-9]{4})(?:-(0[1-9]|1[0-2]))?")
_DOTTED = re.compile(r"[0-9]{1,2}\.[0-9]{1,2}\.[0-9]{4}")


def instant_of(value: object, *, periods: bool = True) -> int:
    """Return the instant that a text or an epoch number names, or `NOT_A_DATE`. A time with no zone is in UTC.

    With `periods`, a year or a month stands for its beginning. A date such as 03/04/2025 has two readings, and is none.
    """
    if type(value) in (int, float):
        return int(instants_of_numbers(np.array([value], np.float64))[0])
    if not isinstance(value, str) or len(value) > 80 or not _YEAR.search(value):
        return NOT_A_DATE
    with suppress(ValueError):
        moment = datetime.fromisoformat(value)
        return to_micros(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    if period := _PERIOD.fullmatch(value):
        return instant_of(f"{period[1]}-{period[2] or '01'}-01") if periods else NOT_A_DATE
    orders = [DateOrder.DAY_FIRST] if _DOTTED.match(value) else DateOrder
    readings = {instant for order in orders if (instant := parse_date(value, order)) is not None}
    return readings.pop() if len(readings) == 1 else NOT_A_DATE


def instants_of_numbers(numbers: Vector) -> Indices:
    """Read numbers as epoch seconds or, if they are too large for that, as milliseconds."""
    micros = np.rint(numbers.clip(0) * np.where(numbers < 1e11, 1e6, 1e3)).astype(np.int64)
    return np.where(numbers >= _LEAST_EPOCH, micros, NOT_A_DATE)
