"""A plain reading of what a filter means, one item at a time."""

import json
import operator
import re
from datetime import UTC, datetime, timedelta

COMPARE = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}


def members(value):
    return value if isinstance(value, list) else [] if value is None else [value]


def is_number(value):
    return type(value) in (int, float)


def spelt(value):
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def moment(value, now=None):
    if found := re.fullmatch(r"now([-+]\d+)d", spelt(value)):
        return now + timedelta(days=int(found[1]))
    if not re.match(r"\d{4}-\d\d-\d\d", spelt(value)):
        return None
    parsed = datetime.fromisoformat(value)
    return parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)


def within(value, bounds, now):
    moments = {name: moment(bound, now) for name, bound in bounds.items()}
    if all(moments.values()):
        return bool(moment(value)) and all(COMPARE[name](moment(value), bound) for name, bound in moments.items())
    return all(
        is_number(value) == is_number(bound) and COMPARE[name](value if is_number(value) else spelt(value), bound)
        for name, bound in bounds.items()
    )


def holds(values, condition, same, now):
    if not isinstance(condition, dict):
        return any(
            spelt(value) == spelt(wanted) or (moment(value) and moment(value) == moment(wanted))
            for value in values
            for wanted in members(condition)
        )
    bounds = {name: bound for name, bound in condition.items() if name in COMPARE}
    for name, bound in bounds.items():
        if isinstance(bound, dict):
            bounds[name] = round(bound["item"] * max(same["item"]), 9)
    return (
        (not bounds or any(within(value, bounds, now) for value in values))
        and ("not" not in condition or not holds(values, condition["not"], same, now))
        and ("same_as" not in condition or holds(values, same[condition["same_as"]], same, now))
        and condition.get("exists") in (None, any(value != "" for value in values))
    )


def passes(features, conditions, user=None, page=(), now=None):
    """`user` holds the user's features, and `page` those of each of `item_ids`."""
    for name, condition in conditions.items():
        same = {
            "user": members((user or {}).get(name)),
            "item": [member for item in page for member in members(item.get(name))],
        }
        if name == "$or":
            if not any(passes(features, alternative, user, page, now) for alternative in condition):
                return False
        elif not holds(members(features.get(name)), condition, same, now):
            return False
    return True
