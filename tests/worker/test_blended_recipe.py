"""Learning the blend forward in time."""

from dataclasses import replace

import numpy as np
import pytest

from solver.models.data import EventLog, Side, TrainingData
from solver.models.one_class.params import OneClassParams
from solver.models.one_class.settings import column_counts
from solver.models.recommender import Recommender
from solver.models.recurrent import fitting
from solver.models.recurrent.signal import RecurrentSignal
from solver.models.signals import NO_HISTORY, REGULAR, LearnedSignal, TrainedModel
from solver.numerics.arrays import Sparse
from store.domain.dataset_settings import DatasetSettings
from store.domain.event_types import Meanings
from store.domain.feedback import rules_of
from store.features.text import encode_text, words_of
from tests.support import shop
from worker.matrices import events
from worker.matrices.events import data_before, time_cut
from worker.matrices.storage import IN_MEMORY
from worker.recipes import blended, one_class
from worker.recipes.blended import BlendedRecipe
from worker.recipes.contract import TrainRequest, WarmStart
from worker.tuning.questions import ModelView, Replay
from worker.tuning.validation import Validation
from worker.tuning.variety import varied_weights

TYPES = "view", "purchase"
EVENTS = shop.timed_events()
USERS, ITEMS = (np.array([int(event[name][1:]) for event in EVENTS]) for name in ("user_id", "item_id"))
TIMES = np.array([event["timestamp"] for event in EVENTS], float)
TEXT = encode_text([(item["title"], {}) for item in shop.titled_items()], shop.ITEMS, None)


def data_of(users=USERS, items=ITEMS, times=TIMES, ratings=None):
    order = np.lexsort((items, times, users))
    starts = np.append(0, np.bincount(users, minlength=shop.USERS).cumsum())
    ratings = np.full(len(order), np.nan) if ratings is None else ratings
    columns = (
        items[order].astype(np.int32),
        times[order],
        (order % 4 == 0).astype(int),
        np.ones(len(order)),
        ratings[order],
    )
    log = EventLog(starts[:-1], starts[1:], *columns, TYPES, rules_of(Meanings(DatasetSettings(min_rating=3)), TYPES))
    shape = shop.USERS, shop.ITEMS
    return data_before(TrainingData(Sparse(shape), *map(Side.empty, shape), events=log, text=TEXT), np.inf)


def train(data, start=None, **params):
    request = TrainRequest(OneClassParams(rank=8, **params), False, 2**32, lambda _: None, start)
    return BlendedRecipe(one_class, IN_MEMORY).train(data, request)


def served(data, result):
    trained = TrainedModel(result.model, column_counts(data.positives), shop.USERS, result.blend)
    return Recommender(trained), ModelView.of(data, trained)


def test_no_event_after_a_moment_changes_what_is_scored_before_it():
    """From the change on, the events are of other users and items, and their low ratings overrule earlier events."""
    cut, change = TIMES[1400], TIMES[1700]
    later = change <= TIMES
    changed = data_of(
        np.where(later, USERS[::-1], USERS),
        np.where(later, ITEMS[::-1], ITEMS),
        TIMES,
        np.where(later, 1 + 4 * (TIMES % 120 == 20), np.nan),
    )

    def scores(data):
        earlier = data_before(data, cut)
        recommender, view = served(earlier, train(earlier))
        replay = Replay.of(data.events, cut, 10**6)
        found = [recommender.scorer(*question[:2]).score(np.arange(shop.ITEMS)) for question in replay.questions(view)]
        return np.array(found), replay.moments.times

    (first, times), (second, _) = scores(data_of()), scores(changed)
    count = np.count_nonzero(times < change)
    assert count == 300
    assert np.array_equal(first[:count], second[:count])
    assert not np.allclose(first[count : count + 20], second[count : count + 20])


def test_validation_cuts_every_user_at_one_moment():
    data = data_of()
    validation = Validation.hold_out(data)
    before = time_cut(data.events) > TIMES
    pairs = set(zip(USERS[before].tolist(), ITEMS[before].tolist(), strict=True))
    assert validation.kind == "time"
    assert set(zip(*(rows.tolist() for rows in validation.data.positives.nonzero()), strict=True)) == pairs
    rows, items = validation.relevant.nonzero()
    answers = set(zip(validation.users[rows].tolist(), items.tolist(), strict=True))
    later = set(zip(USERS[~before].tolist(), ITEMS[~before].tolist(), strict=True))
    assert answers == {pair for pair in later - pairs if pair[0] in USERS[before]}


@pytest.mark.parametrize(
    "times",
    [
        np.full(len(TIMES), TIMES[0]),
        TIMES[0] + USERS,
        np.where(np.arange(len(TIMES)) % 4 == 0, TIMES, np.nan),
    ],
    ids=["one instant", "a backfill user by user", "mostly untimed"],
)
def test_times_that_do_not_tell_what_came_next_are_not_validated_on(times):
    data = data_of(times=np.nan_to_num(times, nan=-1))
    log = replace(data.events, times=np.where(data.events.times < 0, np.nan, data.events.times))
    assert time_cut(log) is None


def test_cut_of_a_large_log_is_chosen_on_a_sample_of_users_and_is_near_that_of_the_whole(monkeypatch):
    monkeypatch.setattr(events, "WANTED_MOMENTS", events.MIN_MOMENTS)
    log = data_of().events
    whole = time_cut(log)
    monkeypatch.setattr(events, "MAX_EVENTS_READ", len(TIMES) // 2)
    sampled = time_cut(log)
    assert sampled != whole
    assert np.mean(sampled <= TIMES) == pytest.approx(np.mean(whole <= TIMES), abs=0.03)


def test_each_term_is_its_features_times_its_weights():
    data = data_of()
    earlier = data_before(data, TIMES[1900])
    result = train(earlier, measure=False)
    random = np.random.default_rng(0)
    weights = {name: random.normal(size=table.shape) for name, table in result.blend.weights.items()}
    assert list(weights) == ["taste", "sequence", "live_sequence", "trend", "repeat", "words"]
    recommender, view = served(earlier, replace(result, blend=replace(result.blend, weights=weights)))
    items = np.arange(shop.ITEMS)
    checked = 0
    for question in Replay.of(data.events, TIMES[1900], 40).questions(view):
        inputs = recommender.inputs(question.items, question.user).for_list(view.staying(recommender, question.user))
        for signal in recommender.signals:
            if isinstance(signal, LearnedSignal) and (term := signal.term(inputs)) is not None:
                expected = signal.features(inputs, items) @ weights[signal.name][inputs.recent.context]
                assert term.scores.of(items, view.vectors) == pytest.approx(expected, abs=1e-4), signal.name
                checked += 1
    assert checked > 5 * 40


def test_a_fit_that_measures_nothing_has_a_network_only_if_the_model_before_it_had(monkeypatch):
    for name, value in {"WIDTH": 8, "GATES": 4, "MIN_TARGETS": 100, "LONG_HISTORY": 5}.items():
        monkeypatch.setattr(fitting, name, value)
    monkeypatch.setattr(RecurrentSignal, "least_evidence", -np.inf)
    monkeypatch.setattr(blended, "MOMENTS", 100)
    data = data_of()
    earlier = train(data)
    start = WarmStart(earlier.model, np.arange(shop.USERS), np.arange(shop.ITEMS), earlier.blend)
    later = train(data, start, measure=False).blend
    assert np.array_equal(later.weights["recurrent"], earlier.blend.weights["recurrent"])
    before, after = (blend.arrays["recurrent"]["output"] for blend in (earlier.blend, later))
    assert 0 < np.abs(after - before).max() < 0.01
    assert "recurrent" not in train(data, measure=False).blend.arrays


def test_events_that_follow_popularity_alone_leave_nothing_personal():
    chances = 1 / np.arange(1, shop.ITEMS + 1)
    result = train(data_of(items=np.random.default_rng(0).choice(shop.ITEMS, len(TIMES), p=chances / chances.sum())))
    replay = result.metrics["replay"]
    assert result.metrics["signals"] == ["trend"]
    assert replay["ndcg"] > replay["rules"]["popularity"] - replay["standard_error"]


@pytest.mark.parametrize(("shares", "kept"), [([0.9, 0.001], 0.001), ([0.9], 1)])
def test_the_trend_is_lowered_only_if_that_takes_one_item_out_of_most_lists(shares, kept):
    data = data_of()
    recommender, view = served(data, train(data, measure=False))
    blend = recommender.trained.blend
    heavy = {**blend.weights, "trend": 300 * blend.weights["trend"]}
    found = varied_weights(view, replace(recommender.trained, blend=replace(blend, weights=heavy)), shares)
    assert found["trend"][REGULAR] == pytest.approx(kept * heavy["trend"][REGULAR])
    assert found["trend"][NO_HISTORY] == pytest.approx(heavy["trend"][NO_HISTORY])


def test_the_same_events_give_the_same_weights():
    first, second = (train(data_of()).blend.weights for _ in range(2))
    assert first.keys() == second.keys()
    assert all(np.array_equal(first[name], second[name]) for name in first)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Red-Wool SCARF, 2 m", ["red", "wool", "scarf", "2", "m"]),
        ("Straße ＳＴＲＡＳＳＥ", ["strasse", "strasse"]),
        ("iPhone用ケース", ["iphone", "用ケ", "ケー", "ース"]),
        ("हिन्दी किताब", ["हिन्दी", "किताब"]),
        ("<b>Mug</b>&nbsp;at https://shop.example/mug", ["mug", "at"]),
    ],
)
def test_words_are_found_in_any_script(text, words):
    assert words_of(text) == words


def test_how_visits_begin_is_learned_only_where_it_tells_what_comes_next():
    """Every visit is an item of the first half, and then one of the second."""
    random = np.random.default_rng(0)
    visits, half = 1500, shop.ITEMS // 2
    users = random.integers(shop.USERS, size=visits).repeat(2)
    items = (random.integers(half, size=(visits, 2)) + np.array([0, half])).ravel()
    times = TIMES[0] + (4000 * np.arange(visits)[:, None] + np.array([0, 60])).ravel()
    opening, later = train(data_of(users, items, times)).blend.weights["openings"][REGULAR]
    assert opening > later
    assert "openings" not in train(data_of()).blend.weights
