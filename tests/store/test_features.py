"""Features as columns and as classes."""

import numpy as np
import pytest

from store.features.classes import Classes
from store.features.encoder import FeatureEncoder

ROWS = [
    {"age": 18 + row % 60, "tags": ["a", "b", "c"][: row % 4], "look": [row % 3, 1.5, row % 5], "code": f"only-{row}"}
    for row in range(300)
]


def dense(encoder, features):
    return encoder.encode_all([features]).toarray()[0]


@pytest.fixture(scope="module")
def encoder():
    return FeatureEncoder.restore(FeatureEncoder.fit(ROWS).describe())


def test_every_described_row_has_length_one(encoder):
    np.testing.assert_allclose(np.linalg.norm(encoder.encode_all(ROWS).toarray(), axis=1), 1, rtol=1e-6)


def test_effect_of_a_number_need_not_be_linear(encoder):
    ages = np.arange(18, 78)
    columns = encoder.encode_all({"age": int(age)} for age in ages).toarray()
    hump = np.abs(ages - 45) < 12
    assert np.corrcoef(columns @ np.linalg.lstsq(columns, hump)[0], hump)[0, 1] > 0.9
    assert (dense(encoder, {"age": 1e9}) == dense(encoder, {"age": 77})).all()


@pytest.mark.parametrize(
    "unusable", [{"code": "only-1"}, {"tags": ["new"]}, {"look": [1.0]}, {"new": 1}, {"age": "old"}]
)
def test_rare_new_and_ill_fitting_values_are_gaps(encoder, unusable):
    assert not dense(encoder, unusable).any()
    assert (dense(encoder, unusable | {"age": 30}) == dense(encoder, {"age": 30})).all()


def test_classes_follow_values_or_ranges():
    colours = Classes.fit("colour", ["red", ["blue", "red"], None])
    assert [colours.labels()[colours.class_of(value)] for value in ("red", ["blue"], "green")] == [
        "colour: red",
        "colour: blue",
        "colour: other or none",
    ]
    years = Classes.fit("year", list(range(1900, 1961)))
    assert [years.labels()[years.class_of(year)] for year in (0, 1910, 2030)] == [
        "year: under 1910",
        "year: 1910 to under 1920",
        "year: 1950 or more",
    ]
    assert years.class_of(None) == -1
