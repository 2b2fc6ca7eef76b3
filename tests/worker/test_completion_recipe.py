import json

import numpy as np
import pytest

from solver.models.completion.params import CompletionParams
from solver.models.data import UnsuitableDataError
from store.features.completions.completer import Completion
from store.features.completions.layout import MAX_COLUMNS, Layout
from worker.recipes import completion
from worker.recipes.contract import TrainRequest

TAGS = [["loud", "fast"], ["calm", "slow"], ["calm", "fast", "old"]]


def generated_row(number, random):
    kind = number % 3
    return {
        "genre": ["rock", "folk", "jazz"][kind],
        "tags": TAGS[kind],
        "live": kind == 0,
        "year": int(1960 + 20 * kind + random.integers(3)),
        "sound": (np.eye(5)[kind] + 0.05 * random.normal(size=5)).tolist(),
        "coin": str(random.integers(2)),
        "code": f"row {number}",
    }


def train(items, users=(), tune=False, **params):
    features = {"users": list(map(json.dumps, users)), "items": list(map(json.dumps, items))}
    return completion.train(features, TrainRequest(CompletionParams(**params), tune, 2**30, lambda done: None))


RANDOM = np.random.default_rng(0)
ROWS = [{k: v for k, v in generated_row(n, RANDOM).items() if RANDOM.random() < 0.7} for n in range(300)]


@pytest.fixture(scope="module", params=["mc-b", "mc-1"])
def trained(request):
    return train(ROWS, method=request.param)


@pytest.fixture
def completer(trained):
    arrays, values = trained.model.pack()
    return Completion.unpack(arrays, json.loads(json.dumps(values))).tables["items"]


@pytest.mark.parametrize("kind", range(3))
def test_each_type_of_attribute_is_inferred_from_the_others(completer, kind):
    row = generated_row(kind, np.random.default_rng(1))
    guesses = {name: completer.infer({k: v for k, v in row.items() if k != name}).get(name) for name in row}

    assert guesses["genre"][0] == row["genre"]
    assert set(guesses["tags"][0]) == set(row["tags"])
    assert guesses["live"][0] is row["live"]
    assert isinstance(guesses["year"][0], int)
    assert guesses["year"][0] == pytest.approx(row["year"], abs=7)
    assert np.argmax(guesses["sound"][0]) == kind
    assert guesses["code"] is None
    assert guesses["genre"][1] > 0.85
    assert guesses["coin"][1] == pytest.approx(0.5, abs=0.12)


def test_a_supplied_attribute_is_never_guessed_even_if_it_is_odd(completer):
    guesses = completer.infer({"genre": "polka", "year": "unknown", "sound": [1e300] * 5, "tags": []})
    assert set(guesses) == {"live", "coin"}
    assert all(0 <= confidence <= 1 for _, confidence in guesses.values())


def test_metrics_tell_what_can_be_inferred_from_what_cannot(trained):
    attributes = trained.metrics["items"]["attributes"]
    assert attributes["genre"]["error"] < 0.1 < 0.5 < attributes["genre"]["baseline"]
    assert attributes["coin"]["error"] > 0.35


def test_reported_parameters_repeat_a_tuned_fit():
    tuned = train(ROWS[:100], tune=True)
    again = train(ROWS[:100], **tuned.params)
    np.testing.assert_array_equal(again.model.tables["items"].model.columns, tuned.model.tables["items"].model.columns)


@pytest.mark.parametrize("value", ["red", ["a", "b"], True, 7, 1e308, [1.0, 2.0]])
def test_two_rows_with_one_attribute_are_enough(value):
    guess, _ = train([{"only": value}] * 2 + [{}], tune=True).model.tables["items"].infer({})["only"]
    assert guess == (1e150 if value == 1e308 else value)


def test_a_lone_attribute_is_guessed_as_its_commonest_value_without_a_search():
    rows, reports = [json.dumps({"colour": "red" if n % 4 else "blue"}) for n in range(200)], []
    trained = completion.train({"items": rows}, TrainRequest(CompletionParams(), True, 2**30, reports.append))
    assert trained.model.tables["items"].infer({})["colour"] == ("red", pytest.approx(0.75, abs=0.05))
    assert len(reports) == 2


def test_only_the_chosen_table_is_completed():
    assert set(train(ROWS[:30], ROWS[:30]).model.tables) == {"users", "items"}
    assert set(train(ROWS[:30], ROWS[:30], table="users").model.tables) == {"users"}


@pytest.mark.parametrize("items", [[], [{}] * 5, [{"code": f"row {n}"} for n in range(5)]])
def test_no_attribute_to_learn_from_is_refused(items):
    with pytest.raises(UnsuitableDataError, match="the users and items have no attribute to learn from"):
        train(items)


def test_a_wide_table_keeps_its_commonest_values():
    rows = [{"tags": ["common", f"tag {n % 400}"], "size": n} for n in range(800)]
    layout = Layout.fit(rows)
    assert MAX_COLUMNS // 2 < layout.width <= MAX_COLUMNS
    assert list(layout.codecs) == ["tags", "size"]
    assert layout.codecs["tags"].values[0] == "common"
