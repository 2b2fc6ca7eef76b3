"""Parsing one date and time, in the common human and machine formats. A time with no zone is in UTC."""

import re
import unicodedata
from datetime import date
from functools import lru_cache

from ingest.options import DateOrder

SECOND = 10**6
DAY = 86_400 * SECOND

_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan ene gen",
            "feb fev",
            "mar mrz maa mrt",
            "apr avr abr",
            "may mai mag mei",
            "jun juin giu",
            "jul juil lug",
            "aug aou ago",
            "sep set",
            "oct okt ott out",
            "nov",
            "dec dez dic",
        ],
        1,
    )
    for name in names.split()
}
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
_EPOCH_DAY = date(1970, 1, 1).toordinal()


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
    unaccented = "".join(
        sign for sign in unicodedata.normalize("NFD", _FILLERS.sub(" ", text)) if not "\u0300" <= sign <= "\u036f"
    )
    parts = re.findall(r"[0-9]+|[a-z]+|[^\s,./:_-]", unaccented)
    numbers = [part for part in parts if part.isascii() and part.isdecimal()]
    if len(parts) != 3 or len(numbers) < 2:
        return None
    if len(numbers) == 2:
        name = next(part for part in parts if part not in numbers)
        month = _MONTHS.get(name[:4]) or _MONTHS.get(name[:3], 0)
        year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    else:
        if len(numbers[0]) != 4:
            numbers = numbers[::-1] if order is DateOrder.DAY_FIRST else [numbers[2], *numbers[:2]]
        year = numbers[0]
        month = int(numbers[1])
        day = numbers[2]
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return (date(century + int(year), month, int(day)).toordinal() - _EPOCH_DAY) * DAY
    except (ValueError, OverflowError):
        return None
