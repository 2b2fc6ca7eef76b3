"""The recurrent network in a job and in the lists, at a small size."""

import random
from itertools import chain

import pytest

from solver.models.recurrent import fitting, training
from solver.models.recurrent.training import Schedule
from solver.models.signals import IN_SESSION
from store.snapshots.format import read_snapshot
from store.sql.datasets import get_dataset
from store.training.versions import get_version
from tests.support import shop
from tests.support.api import assert_adds_up
from worker.recipes import blended

pytestmark = pytest.mark.one_database

MOODS, CUES, USERS, LENGTH = 3, 15, 500, 6
END = shop.START + 3600 * USERS


def triple(mood, cue):
    """The third item follows from the other two together. Counts of pairs leave a choice of three."""
    return [f"mood{mood}", f"cue{cue}", f"answer{(cue + 5 * mood) % CUES}"]


def train_on(api, histories):
    api.configure(schedule=None)
    events = [
        {"user_id": f"u{user}", "item_id": item_id, "timestamp": shop.START + 3600 * user + 60 * step}
        for user, history in enumerate(histories)
        for step, item_id in enumerate(history)
    ]
    api.post("/interactions", events)
    return api.train(measure=True)


@pytest.fixture(scope="module", autouse=True)
def small_network():
    settings = {"WIDTH": 16, "GATES": 32, "MIN_TARGETS": 500, "LONG_HISTORY": 3, "AFRESH": Schedule(50, 10**6, 2e-2)}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setattr(fitting, name, value)
        patch.setattr(training, "TARGETS_PER_STEP", 256)
        patch.setattr(blended, "MOMENTS", 400)
        yield


@pytest.fixture(scope="module")
def learned(new_api):
    api = new_api()
    rng = random.Random(0)
    triples = (map(triple, rng.sample(range(MOODS), 2), rng.sample(range(CUES), 2)) for _ in range(USERS))
    api.record = train_on(api, [list(chain(*own)) for own in triples])
    yield api
    api.delete()


def stored_blend(snapshots, api, record):
    dataset = get_dataset(snapshots.db, api.name)
    return read_snapshot(snapshots.load(dataset, get_version(snapshots.db, dataset, record["version"]))).blend


def test_the_network_foresees_what_counts_of_pairs_cannot(learned, snapshots):
    assert stored_blend(snapshots, learned, learned.record).weights["recurrent"][IN_SESSION] > 0
    assert learned.record["metrics"]["signals"].count("sequence") == 1
    triples = [triple(mood, cue) for mood in range(MOODS) for cue in range(CUES)]
    right = [learned.top(history=history, k=1) == [answer] for *history, answer in triples]
    assert sum(right) > 2 / 3 * len(triples)


def test_explanations_add_up_with_one_line_for_each_item_of_the_history(learned):
    history = triple(0, 1) + triple(1, 7)[:2]
    items = learned.recommend(history=history, explain=True)["items"]
    assert len(items) == 10
    for item in items:
        assert_adds_up(item)
        named = [line["id"] for line in item["explanation"]["evidence"] if line["kind"] == "item"]
        assert len(set(named)) == len(named) > 0
        assert set(named) <= set(history)


def test_live_counts_stand_in_for_the_network_on_an_item_that_is_newer(learned):
    history = triple(1, 3)
    events = [
        {"user_id": f"fan{fan}", "item_id": item_id, "timestamp": END + step}
        for fan in range(30)
        for step, item_id in enumerate([history[-1], "new", "cue9"])
    ]
    learned.post("/interactions", events)
    for own, expected in (history, "new"), ([*history, "new"], "cue9"):
        [item] = learned.recommend(history=own, candidates=[expected], explain=True)["items"]
        assert_adds_up(item)
        assert item["explanation"]["signals"]["sequence"] > 1
        assert expected in learned.top(history=own, k=5)


def test_a_network_that_does_not_help_is_not_stored(api, snapshots):
    rng = random.Random(0)
    histories = [[f"i{item}" for item in rng.sample(range(50), LENGTH)] for _ in range(150)]
    blend = stored_blend(snapshots, api, train_on(api, histories))
    assert "recurrent" not in blend.weights.keys() | blend.arrays.keys()
