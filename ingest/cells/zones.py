"""Local times, whose zone is named in another column."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ingest.cells.dates import DAY, EPOCH, SECOND, ZONE_HOURS
from ingest.cells.text import filled, matches, reject_cells
from ingest.report import RowTracker
from ingest.tables.cache import Column

_STEP = 900 * SECOND
"""Clocks change on a quarter of an hour."""
_STEPS = (-25_567 * DAY // _STEP, 84_006 * DAY // _STEP)
"""From 1900 to 2200. Beyond, a zone's offset is taken to stay."""
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+−])(\d\d?)(?::?([0-5]\d))?")
_HAS_ZONE = rf"(?i):\d\d(?:[.,]\d+)? ?(?:[ap]\.?m\.? ?)?(?:(?:{'|'.join(ZONE_HOURS)})\b|[-+]\d)|\dT\d{{6}}Z"
_IS_EPOCH = r"-?(?:\d{6,13}|\d{15,})(?:[.,]\d+)?"
# The names that Rails and Windows give to zones, where they are not those of a city in the IANA database.
_OTHER_NAMES = {
    "America/New_York": "eastern, et",
    "America/Chicago": "central, ct",
    "America/Denver": "mountain, mt",
    "America/Los_Angeles": "pacific, pt",
    "America/Halifax": "atlantic",
    "America/Anchorage": "alaska, alaskan",
    "America/St_Johns": "newfoundland",
    "America/Indiana/Indianapolis": "indiana",
    "America/Sao_Paulo": "brasilia, e. south america",
    "Pacific/Honolulu": "hawaii, hawaiian",
    "Pacific/Auckland": "wellington, new zealand",
    "Europe/London": "edinburgh, gmt standard time, bst",
    "Europe/Berlin": "bern, w. europe, romance, central europe, central european",
    "Asia/Tokyo": "osaka, sapporo",
    "Asia/Shanghai": "beijing, china",
    "Asia/Kolkata": "chennai, mumbai, new delhi, india",
    "Asia/Dubai": "abu dhabi",
    "Australia/Sydney": "aus eastern, aest, aedt",
    "Africa/Johannesburg": "pretoria, south africa",
}


def to_utc(micros: pa.Array, cells: pa.Array, zones: pa.Array, column: Column, tracker: RowTracker) -> pa.Array:
    """Move times that were read as UTC from `cells` to the zones that `column` names for them.

    A time that has its own zone stays, and so do an epoch number and a date with no time of day.
    """
    times = micros.fill_null(0).to_numpy().copy()
    has_clock = pc.or_(pc.match_substring(cells, ":"), pa.array(times % DAY != 0))
    is_absolute = pc.or_(pc.match_substring_regex(cells, _HAS_ZONE), matches(filled(cells), _IS_EPOCH))
    names = pc.if_else(pc.and_not(has_clock, is_absolute), filled(zones), None).dictionary_encode()
    places = names.indices.fill_null(-1).to_numpy()
    found = [_zone_named(name) for name in names.dictionary.to_pylist()]
    unknown = np.array([*(zone is None for zone in found), False])[places]
    fault = "is not a time zone such as Europe/Paris or +02:00; ignore the column if the times are in UTC"
    reject_cells(tracker, pa.array(unknown), column, zones, fault)
    for place, zone in enumerate(found):
        if zone is not None:
            rows = places == place
            times[rows] -= _offsets(zone, times[rows])
    return pc.if_else(micros.is_valid(), pa.array(times), None)


def _offsets(zone: tzinfo, local_times: np.ndarray) -> np.ndarray:
    """The microseconds by which the zone is ahead of UTC at each of these times."""
    steps, places = np.unique(np.clip(local_times // _STEP, *_STEPS), return_inverse=True)
    offsets = (zone.utcoffset(EPOCH + timedelta(microseconds=step * _STEP)) for step in steps.tolist())
    return np.array([(offset or timedelta()) // timedelta(microseconds=1) for offset in offsets])[places]


@lru_cache(maxsize=1024)
def _zone_named(name: str) -> tzinfo | None:
    """Find `Europe/Paris`, `Paris`, `(GMT+01:00) Paris`, `Eastern Time (US & Canada)`, `EST` or `UTC+2`."""
    name = name.casefold()
    if offset := _OFFSET.fullmatch(name.strip("()")):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(ahead if offset[1] == "+" else -ahead) if ahead < timedelta(hours=15) else None
    if name in ZONE_HOURS:
        return timezone(timedelta(hours=ZONE_HOURS[name]))
    place = re.sub(r"\(.*?\)", "", name).partition(",")[0].strip().replace("_", " ")
    key = _keys().get(place) or _keys().get(re.sub(r"( standard| daylight| summer)? time$", "", place))
    return ZoneInfo(key) if key else None


@cache
def _keys() -> dict[str, str]:
    """The IANA database's keys by their names in lower case: in full, by their city, and by other systems."""
    keys = {key.casefold().replace("_", " "): key for key in sorted(available_timezones())}
    cities = {name.rpartition("/")[2]: key for name, key in keys.items()}
    return cities | keys | {name: key for key, names in _OTHER_NAMES.items() for name in names.split(", ")}
