import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import solver

RANDOM = np.random.default_rng(0)
USER_KINDS, ITEM_KINDS = np.arange(80) % 2, np.arange(40) % 2
ALIKE = np.equal.outer(USER_KINDS, ITEM_KINDS)
SEEN = RANDOM.random(ALIKE.shape) < 0.4
LIKES, RATINGS = sparse.coo_matrix(SEEN & ALIKE), sparse.csc_matrix(SEEN * (2 + 3 * ALIKE))


def test_importing_the_package_loads_no_numerical_library():
    code = "import solver, sys; assert 'complete' in dir(solver) and 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_public_name_exists_and_the_manual_runs():
    manual = (Path(solver.__file__).parents[1] / "docs/solver.md").read_text()
    assert all(getattr(solver, name) and name in manual for name in solver.__all__)
    examples = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    assert len(examples) >= 4
    exec("\n".join(examples), {})


@pytest.mark.parametrize(
    "fit",
    [
        lambda: solver.fit_one_class(LIKES, rank=4, user_features=np.eye(2)[USER_KINDS], item_graph=np.eye(40, k=2)),
        lambda: solver.fit_omic(LIKES, unobserved_weight=0.2, rank=4),
        lambda: solver.fit_omic(RATINGS, users=np.array(["odd", "even"])[USER_KINDS], items=np.eye(2)[ITEM_KINDS]),
        lambda: solver.fit_grals(RATINGS, user_features=np.eye(2)[USER_KINDS], item_graph=np.eye(40, k=2)),
    ],
)
def test_recommendations_are_unseen_items_of_the_users_kind(fit):
    factors = fit()
    lists = factors.recommend(3, exclude=RATINGS)
    assert np.take_along_axis(ALIKE & ~SEEN, lists, axis=1).mean() > 0.97
    assert factors.objective[-1] < factors.objective[0]


@pytest.mark.parametrize("fit", [solver.fit_omic, solver.fit_grals])
def test_predictions_are_on_the_scale_of_the_ratings(fit):
    users, items = np.nonzero(~SEEN)
    assert np.abs(fit(20 * RATINGS).predict(users, items) - 20 * (2 + 3 * ALIKE[~SEEN])).mean() < 20


def test_landmarks_learn_what_no_line_separates():
    points = RANDOM.normal(size=(600, 2))
    inside = np.hypot(*points.T) < 1.2

    def accuracy(**options):
        classifier = solver.fit_multilabel(points[:400], np.column_stack([inside, ~inside])[:400], **options)
        return np.mean(classifier.scores(points[400:]).argmin(axis=1) == inside[400:])

    assert accuracy() < 0.7 < 0.9 < accuracy(landmarks=40)


def test_completion_fills_the_gaps_and_keeps_the_rest():
    features = RANDOM.normal(size=(150, 1)) * [1, 200, -3, 5] + 1000
    labels = 1.0 * (features > 1000)
    gaps = RANDOM.random((2, 150, 4)) < 0.2
    tags, numbers = solver.complete(np.where(gaps[0], np.nan, labels), np.where(gaps[1], np.nan, features))

    assert (tags == labels)[~gaps[0]].all()
    assert (numbers == features)[~gaps[1]].all()
    assert (tags == labels)[gaps[0]].mean() > 0.9
    assert (np.abs(numbers - features) / features.std(axis=0))[gaps[1]].mean() < 0.2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solver.fit_one_class(-RATINGS), "positives holds a negative weight"),
        (lambda: solver.fit_one_class(LIKES, loss="cubic"), "loss"),
        (lambda: solver.fit_grals(sparse.csr_array((3, 3))), "ratings has no entry"),
        (lambda: solver.fit_grals(RATINGS * np.nan), "ratings holds a value that is not finite"),
        (lambda: solver.fit_grals(RATINGS, user_graph=np.eye(3)), r"user_graph has the shape \(3, 3\)"),
        (lambda: solver.fit_omic(RATINGS, users=[0, 1]), "80 group labels are needed"),
        (lambda: solver.fit_omic(RATINGS, penalties={"colour": 1}), "penalties"),
        (lambda: solver.fit_omic(RATINGS, rank=0), "rank"),
        (lambda: solver.fit_multilabel(np.eye(5), LIKES), "features has 5 rows, but 80 are needed"),
        (lambda: solver.fit_multilabel(np.eye(80), LIKES).scores(np.eye(5)), "fitted on 80"),
        (lambda: solver.complete([[2]], [[1]]), "Labels must be 0, 1 or NaN"),
        (lambda: solver.complete([[1]], [[np.nan]]), "at least one value"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
