"""The feature index against a plain reading of what a filter means."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from service.state.feature_index import FeatureIndex
from tests.support.filters import passes

names = st.sampled_from(["size", "colour"])
numbers = st.integers(-2, 8) | st.sampled_from([2.0, 2.5, -0.5, 1e7])
words = st.sampled_from(["", "7", "07", "2.0", "2.5", "true", "nan", "red", "Red", "é"])
dates = st.sampled_from(["2024-03-01", "2024-03-01T00:00:00Z", "2024-03-01T01:00+02:00", "2024-03-01 09:30"])
texts = words | dates
scalars = numbers | texts | st.booleans()
items = st.lists(st.dictionaries(names, scalars | st.lists(texts) | st.lists(st.integers(-2, 8))), max_size=12)
comparisons = st.sampled_from(["gt", "gte", "lt", "lte"])
bounds = st.one_of(st.dictionaries(comparisons, bound, min_size=1) for bound in (numbers, words, dates))
plain = scalars | st.lists(scalars, max_size=3) | bounds
operators = st.fixed_dictionaries({}, optional={"not": plain, "exists": st.booleans()}).filter(bool)
simple = st.dictionaries(names, plain | operators)
filters = simple | st.builds(
    lambda own, either: own | {"$or": either}, simple, st.lists(simple, min_size=1, max_size=3)
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(items, filters)
def test_index_lets_through_exactly_the_items_that_meet_every_condition(items, conditions):
    expected = [passes(item, conditions) for item in items]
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


def test_a_date_with_two_readings_is_none_and_a_month_is_its_beginning():
    items = [{"added": value} for value in ("03/04/2025", "25/04/2025", "2025-04", 1_744_000_000_000, "1.2.10", 2025)]
    assert passing(items, {"added": {"gte": "2025-04-01", "lt": "2026"}}) == [1, 2, 3]


def test_an_embedding_exists_and_a_feature_may_be_called_or():
    items = [{"vector": [0.5, 0.25], "$or": "a"}, {"vector": []}, {"vector": ""}]
    assert passing(items, {"vector": {"exists": True}}) == passing(items, {"$or": ["a"]}) == [0]
