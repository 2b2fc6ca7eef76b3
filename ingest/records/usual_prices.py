"""An item's price, from its last lines in an order export.

It is the latest line's, unless many of that week's lines agree on another. So a coupon, or a few sales from a second
price list, do not set it, and a new price does once it is the commonest.
"""

from collections import Counter
from collections.abc import Sequence
from operator import itemgetter

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

LAST_LINES = 15
LEAST_AGREEING = 5
_WEEK_MICROSECONDS = 7 * 86_400 * 10**6


def last_lines(items: pa.Array, prices: pa.Array, times: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Return the distinct items of some lines, and for each a JSON list of the time and price of its last lines."""
    lines = pa.table({"item": items, "price": prices, "time": times}).drop_null().sort_by("time")
    as_json = pc.binary_join_element_wise("[", lines["time"].cast(pa.string()), ',"', lines["price"], '"]', "")
    newest_first = pa.table({"item": lines["item"], "line": as_json}).take(np.arange(len(lines))[::-1])
    by_item = newest_first.group_by("item", use_threads=False).aggregate([("line", "list")])
    joined = pc.binary_join(pc.list_slice(by_item["line_list"], 0, LAST_LINES), ",")
    return by_item["item"].combine_chunks(), pc.binary_join_element_wise("[", joined, "]", "").combine_chunks()


def usual_price(latest: str, lists: Sequence[str]) -> str:
    """Return the price that many of an item's `last_lines`, in the file's order, agree on, or else the `latest`."""
    last_first = (line for each in reversed(lists) for line in orjson.loads(each))
    lines = sorted(last_first, key=itemgetter(0), reverse=True)[:LAST_LINES]
    counts = Counter(price for time, price in lines if time >= lines[0][0] - _WEEK_MICROSECONDS)
    usual = max(counts, key=counts.__getitem__, default=latest)
    return usual if counts[usual] >= max(LEAST_AGREEING, counts[latest] + 1) else latest
