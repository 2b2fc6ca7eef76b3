"""The feature index against a plain reading of what a filter means."""

import json
import operator

from hypothesis import given, settings
from hypothesis import strategies as st

from service.loaded.filters import FeatureIndex

names = st.sampled_from(["size", "colour"])
numbers = st.integers(-2, 8) | st.sampled_from([2.0, 2.5, -0.5, 1e15])
texts = st.sampled_from(["", "7", "07", "2.0", "2.5", "true", "nan", "red", "Red", "é", "2024-03-01"])
scalars = numbers | texts | st.booleans()
items = st.lists(st.dictionaries(names, scalars | st.lists(texts) | st.lists(st.integers(-2, 8))), max_size=12)
comparisons = st.sampled_from(["gt", "gte", "lt", "lte"])
bounds = st.dictionaries(comparisons, numbers, min_size=1) | st.dictionaries(comparisons, texts, min_size=1)
filters = st.dictionaries(names, scalars | st.lists(scalars, max_size=3) | bounds)


def is_number(value):
    return type(value) in (int, float)


def spelt(value):
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def passes(value, condition):
    if not isinstance(condition, dict):
        return spelt(value) in map(spelt, condition if isinstance(condition, list) else [condition])
    compare = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
    return all(
        is_number(value) == is_number(bound) and compare[name](value if is_number(value) else spelt(value), bound)
        for name, bound in condition.items()
    )


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(items, filters)
def test_index_lets_through_exactly_the_items_that_meet_every_condition(items, conditions):
    def members(item, name):
        value = item.get(name, [])
        return value if isinstance(value, list) else [value]

    expected = [
        all(any(passes(value, condition) for value in members(item, name)) for name, condition in conditions.items())
        for item in items
    ]
    assert FeatureIndex([json.dumps(item) for item in items]).matches(conditions).tolist() == expected


def passing(items, conditions):
    return FeatureIndex([json.dumps(item) for item in items]).matches(conditions).nonzero()[0].tolist()


def test_true_also_matches_yes_and_yes_matches_only_itself():
    items = [{"stocked": value} for value in (True, "yes", "Yes", "no", False, "maybe")]
    assert passing(items, {"stocked": True}) == [0, 1, 2]
    assert passing(items, {"stocked": False}) == [3, 4]
    assert passing(items, {"stocked": "yes"}) == [1]


def test_a_list_or_a_typed_heading_can_be_asked_for_as_its_file_has_it():
    items = [{"tags": value} for value in ("a, b", ["a", "b"], ["a", "b", "c"], ["a"])]
    assert passing(items, {"tags": "a, b"}) == [0, 1]
    assert passing(items, {"tags": ","}) == []
    assert passing(items, {"tags:token_seq": "c"}) == [2]
