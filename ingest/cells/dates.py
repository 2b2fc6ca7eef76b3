"""Parsing one date and time, in the common human and machine formats. A time with no zone is in UTC.

dateutil reads each distinct day. The time of day differs in every row, and dateutil would take nine times as long.
"""

import re
import unicodedata
from datetime import datetime
from functools import lru_cache
from typing import Any

from dateutil.parser import parse, parserinfo

from ingest.options import DateOrder

SECOND = 10**6
DAY = 86_400 * SECOND

ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9}
ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_FILLERS = re.compile(
    r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|at|of|de)\b|(?<=\d)(?:st|nd|rd|th|er)\b|[年月日년월일]"
)
_CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<!\d))(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?!\d) ?(?:([ap])\.?m\b\.?)?"
    rf" ?({'|'.join(ZONE_HOURS)})?(?: ?([-+])(\d\d?):?(\d\d)?(?: [a-z]{{3,4}}\b| ?\(.*\)|\[.*\])?)?"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)(z)?)?")
EPOCH = datetime(1970, 1, 1)


class _Spellings(parserinfo):
    """Months by their first letters, in English, German, Dutch, French, Spanish, Portuguese and Italian."""

    MONTHS: Any = [  # noqa: RUF012
        *(("jan", "ene", "gen"), ("feb", "fev"), ("mar", "mrz", "maa", "mrt"), ("apr", "avr", "abr")),
        *(("may", "mai", "mag", "mei"), ("jun", "juin", "giu"), ("jul", "juil", "lug"), ("aug", "aou", "ago")),
        *(("sep", "set"), ("oct", "okt", "ott", "out"), ("nov",), ("dec", "dez", "dic")),
    ]

    def month(self, name: str) -> int | None:
        return super().month(name[:4]) or super().month(name[:3])

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        """dateutil's own century moves with the present year, so a file would be read otherwise next year."""
        return year if century_specified or year > 99 else year + (2000 if year < 69 else 1900)


_SPELLINGS = _Spellings()


def parse_date(text: str, order: DateOrder) -> int | None:
    """Return microseconds since the epoch, or None if the text is no date."""
    if len(text) > 80:
        return None
    text = text.lower() if text.isascii() else unicodedata.normalize("NFKC", text).lower()
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    clock = _CLOCK.search(text)
    if clock is None:
        return _midnight(text, order)
    midnight = _midnight(f"{text[: clock.start()]} {text[clock.end() :]}", order)
    hours, minutes, seconds, fraction, half, zone, sign, zone_hours, zone_minutes = clock.groups("")
    hour = int(hours)
    minute = int(minutes)
    second = int(seconds or 0)
    if midnight is None or hour > (12 if half else 23) or minute > 59 or second > 60:
        return None
    if half:
        hour = hour % 12 + 12 * (half == "p")
    offset = int(f"{sign}1") * (int(zone_hours) * 60 + int(zone_minutes or 0)) if sign else ZONE_HOURS.get(zone, 0) * 60
    return midnight + ((hour * 60 + minute - offset) * 60 + second) * SECOND + int(fraction[:6].ljust(6, "0"))


def looks_like_date(text: str) -> bool:
    return any(parse_date(text, order) is not None for order in DateOrder)


@lru_cache(maxsize=2**14)
def _midnight(text: str, order: DateOrder) -> int | None:
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", _FILLERS.sub(" ", text)))
    parts = re.findall(r"[0-9]+|[a-z]+|[^\s,./:_-]", unaccented)
    numbers = [part for part in parts if not _SPELLINGS.month(part)]
    if len(parts) != 3 or len(numbers) < 2 or not all(re.fullmatch("[0-9]{1,4}", part) for part in numbers):
        return None
    year_first = len(numbers[0]) == 4
    day_first = order is DateOrder.DAY_FIRST and not year_first
    try:
        day = parse("/".join(parts), _SPELLINGS, default=EPOCH, dayfirst=day_first, yearfirst=year_first)
    except (ValueError, OverflowError):
        return None
    # Where a number is too large for its place, dateutil swaps it with another, and the rest of the column is misread.
    written_day = numbers[-1] if year_first else numbers[0] if day_first or len(numbers) == 2 else numbers[1]
    is_as_written = day.day == int(written_day) and len(numbers[0 if year_first else -1]) in (2, 4)
    return (day - EPOCH).days * DAY if is_as_written else None
