"""The recurrent network, against a dense reference in float64."""

import numpy as np
import pytest
from scipy.special import expit, logsumexp

from solver.models.data import PositiveEvents
from solver.models.live.counts import LiveCounts
from solver.models.live.events import LiveEvents
from solver.models.recurrent import fitting, sequences
from solver.models.recurrent.fitting import EarlierNetwork, fit_network, kept_network
from solver.models.recurrent.network import DECAYS, HISTORY_EVENTS, Network
from solver.models.recurrent.sequences import Sequences
from solver.models.recurrent.signal import RecurrentSignal
from solver.models.recurrent.stored import StoredNetwork
from solver.models.recurrent.training import Sample, Schedule, write_gradient
from solver.models.signals import CONTEXTS, Blend, ItemState, RecentItems, SignalData, TermInputs, TrainedModel
from solver.numerics.threads import set_threads
from solver.scoring.binding import UNBOUND, Binding
from solver.scoring.query import History, UserFeedback, UserState

ITEMS, WIDTH, GATES = 62, 6, 5
COVERED = np.arange(2, ITEMS)
"""The first two items have no row."""
ROW_OF_ITEM = np.arange(ITEMS).clip(1) - 2
POPULARITY = np.arange(1, len(COVERED) + 1) / np.arange(1, len(COVERED) + 1).sum()
WEIGHT = 0.7


def random_network():
    random = np.random.default_rng(0)
    shapes = Network.random(len(COVERED), random, WIDTH, GATES)
    return Network(*(random.normal(0, 0.4, array.shape).astype(np.float32) for array in shapes))


def random_history(length, seed):
    """Return items with repeats, and times with baskets, after three events that have none."""
    random = np.random.default_rng(seed)
    times = random.integers(2, size=length).cumsum().astype(float)
    times[:3] = np.nan
    return random.integers(ITEMS // 2, size=length) * 2 % 61, times


def events_of(histories):
    items, times = map(np.concatenate, zip(*histories, strict=True))
    return PositiveEvents(np.cumsum([0, *(len(own) for own, _ in histories)]), items.astype(np.int32), times)


def pools_by_event(network, items, times):
    """Return (events, K d): what each event adds to the pools."""
    _, baskets, sizes = np.unique(-np.nan_to_num(times, nan=-1), return_inverse=True, return_counts=True)
    decayed = DECAYS.astype(float) ** np.arange(len(sizes))[:, None]
    weights = (decayed / np.linalg.norm(decayed, axis=0) / np.sqrt(sizes)[:, None])[baskets]
    vectors = network.vectors[ROW_OF_ITEM[items]] * (ROW_OF_ITEM[items] >= 0)[:, None]
    return (weights[:, :, None] * vectors[:, None]).reshape(len(items), -1)


def linear_map(network, pools):
    """Return (K d, d): the map from pools to the state, under the gates of these pools."""
    direct, values, gates = np.split(network.mixing.T, [WIDTH, WIDTH + GATES], axis=1)
    return direct + values * expit(pools @ gates + network.gate_biases) @ network.output


def dense_loss(network, histories, targets, sample):
    loss = 0
    for (user, place), kept in zip(targets, sample.kept, strict=True):
        items, times = histories[user]
        earlier = ~(times >= times[place])
        pools = kept * pools_by_event(network, items[earlier], times[earlier]).sum(axis=0)
        logits = network.vectors @ (pools @ linear_map(network, pools)) + np.log(POPULARITY)
        is_new = ~np.isin(sample.negatives, ROW_OF_ITEM[items[~(times > times[place])]])
        own = logits[ROW_OF_ITEM[items[place]]]
        loss += logsumexp([own, *(logits[sample.negatives] - np.log(sample.chances))[is_new]]) - own
    return loss


def signal_of(stored, binding=UNBOUND):
    blend = Blend({"recurrent": np.full((CONTEXTS, 1), WEIGHT)}, {"recurrent": stored._asdict()}, timed=True)
    return RecurrentSignal(TrainedModel(None, np.ones(ITEMS, int), 1, blend, binding=binding))


def inputs_of(items, times, strengths=None, at=np.inf, live=None):
    ones = np.ones(len(items))
    history = History(items, times, [""] * len(items), ones if strengths is None else strengths, ones, ones)
    feedback = UserFeedback.empty()._replace(items=np.unique(items))
    user = UserState.unknown(1, at)._replace(history=history, feedback=feedback)
    return TermInputs(ItemState(None, live), user, RecentItems.of(history, at), None)


def test_gradient_matches_finite_differences(monkeypatch):
    monkeypatch.setattr(sequences, "WINDOW", 8)
    histories = [random_history(length, length) for length in (30, 4, 13)]
    events = events_of(histories)
    batch = Sequences.of(events, ROW_OF_ITEM)
    users = events.starts.searchsorted(batch.targets(), "right") - 1
    targets = list(zip(users, batch.targets() - events.starts[users], strict=True))
    assert targets == [
        (user, place)
        for user, (items, times) in enumerate(histories)
        for place, item in enumerate(items)
        if place >= 3 and item in COVERED and item not in items[:place]
    ]
    random = np.random.default_rng(1)
    kept = 2 * random.integers(2, size=(len(targets), len(DECAYS) * WIDTH)).astype(np.float32)
    sample = Sample(np.arange(0, 60, 3), random.uniform(0.2, 1, 20).astype(np.float32), kept)
    network = random_network()
    gradient = Network(*map(np.ones_like, network))
    write_gradient(network, batch, np.log(POPULARITY).astype(np.float32), sample, gradient)

    exact = Network(*(array.astype(float) for array in network))
    for name, array in exact._asdict().items():
        for step in 1e-6 * random.normal(size=(3, *array.shape)):
            above, below = (
                dense_loss(exact._replace(**{name: moved}), histories, targets, sample)
                for moved in (array + step, array - step)
            )
            assert np.sum(getattr(gradient, name) * step) == pytest.approx((above - below) / 2, rel=1e-3), name


@pytest.mark.parametrize("length", [1, 12, 200])
def test_scores_and_their_causes_match_the_dense_network(length):
    network = random_network()
    stored = StoredNetwork.of(network, COVERED, POPULARITY)
    rounded = network._replace(vectors=stored.vectors_of(slice(None)), mixing=stored.mixing_matrix())
    assert rounded.mixing == pytest.approx(network.mixing, abs=0.01)
    items, times = random_history(length, 5)
    newest = items[-HISTORY_EVENTS:]
    by_event = pools_by_event(rounded, newest, times[-HISTORY_EVENTS:])
    parts = (rounded.vectors - POPULARITY @ rounded.vectors) @ (by_event @ linear_map(rounded, by_event.sum(axis=0))).T
    logits = np.where(np.isin(COVERED, items), 0, parts.sum(axis=1))
    lifts = (logits - np.log(POPULARITY @ np.exp(logits.clip(0)))).clip(0)

    term = signal_of(stored).term(inputs_of(items, times))
    scores = term.scores.of(np.arange(ITEMS), None)
    assert np.count_nonzero(scores) > 2
    assert scores == pytest.approx(WEIGHT * np.r_[0, 0, lifts], abs=1e-4)
    causes = term.causes(COVERED)
    assert sorted(causes.items) == sorted(set(newest) & set(COVERED))
    assert causes.by_item.sum(axis=1) == pytest.approx(scores[COVERED], abs=1e-12)
    shares = parts @ (newest[:, None] == causes.items) / parts.sum(axis=1, keepdims=True)
    assert causes.by_item == pytest.approx(scores[COVERED, None] * shares, abs=1e-4)


def test_later_events_and_those_that_are_not_positive_do_not_count():
    signal = signal_of(StoredNetwork.of(random_network(), COVERED, POPULARITY))
    items = np.array([5, 9, 5, 7, 9, 7])
    times = np.arange(6.0)
    counted = signal.term(inputs_of(items[[0, 1, 3]], times[[0, 1, 3]]))
    found = signal.term(inputs_of(items, times, np.array([1.0, 1, 0, 1, 1, 1]), at=3))
    np.testing.assert_equal(found.scores, counted.scores)


def test_a_bound_model_scores_alike_and_leaves_newer_items_at_zero():
    stored = StoredNetwork.of(random_network(), COVERED, POPULARITY)
    item_of_row = np.random.default_rng(0).permutation(ITEMS + 5)[:ITEMS]
    newer = np.setdiff1d(np.arange(ITEMS + 9), item_of_row)
    bound = signal_of(stored, Binding.of(item_of_row))
    times = np.arange(4.0)
    expected = signal_of(stored).term(inputs_of(np.array([5, 0, 9, 1]), times)).scores
    found = bound.term(inputs_of(np.array([item_of_row[5], newer[0], item_of_row[9], newer[-1]]), times))
    assert np.array_equal(found.scores.items, item_of_row[expected.items])
    assert np.array_equal(found.scores.values, expected.values)
    assert not found.causes(newer).by_item.any()
    assert bound.term(inputs_of(newer[:4], times)) is None


def test_live_counts_lift_the_pairs_in_which_an_item_has_no_row():
    """Three people had 5, the newer 70, and then 8. One had 5 and then 6, a pair that the network has."""
    users, items = np.array([[0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3], [5, 70, 8, 5, 70, 8, 5, 70, 8, 5, 6]])
    live = LiveCounts(LiveEvents.of(users, items, np.arange(11.0), np.arange(11)))
    live.advance(20.0)
    signal = signal_of(StoredNetwork.of(random_network(), COVERED, POPULARITY))
    asked = np.array([6, 8, 70])
    for history, lifted in ([5], [0, 0, 1]), ([9, 70], [0, 1, 0]):
        inputs = [inputs_of(np.array(history), np.arange(len(history)) + 15.0, at=20, live=own) for own in (None, live)]
        without, found = (signal.features(own, asked)[:, 0] for own in inputs)
        assert found - without == pytest.approx(np.log(1 + 3) * np.array(lifted), abs=0.02)
        assert signal.term(inputs[1]).causes(asked).by_item.sum(axis=1) == pytest.approx(WEIGHT * found)


def test_of_a_large_log_some_users_newest_events_are_read(monkeypatch):
    monkeypatch.setattr(sequences, "MAX_USER_EVENTS", 10)
    monkeypatch.setattr(sequences, "MAX_EVENTS", 25)
    histories = [random_history(length, length) for length in (30, 20, 7, 15)]
    read = Sequences.of(events_of(histories), ROW_OF_ITEM)
    assert np.array_equal(read.rows, ROW_OF_ITEM[np.r_[histories[0][0][-10:], histories[2][0]]])


def walks(users, length):
    """Each user has the items in a circle, from a random one on."""
    firsts = np.random.default_rng(0).integers(ITEMS, size=users)
    events = events_of([((first + np.arange(length)) % ITEMS, np.arange(float(length))) for first in firsts])
    return SignalData(events, np.bincount(events.items, minlength=ITEMS), None, True, lambda _: None)


@pytest.fixture
def small(monkeypatch):
    for name, value in {"WIDTH": 16, "GATES": 4, "MIN_TARGETS": 1000, "LONG_HISTORY": 15}.items():
        monkeypatch.setattr(fitting, name, value)
    monkeypatch.setattr(fitting, "AFRESH", Schedule(50, 10**6, 3e-2))


def share_foreseen(arrays, item_of=lambda item: item):
    signal = signal_of(StoredNetwork(**arrays))
    walked = item_of((np.arange(ITEMS)[:, None] + np.arange(9)) % ITEMS)
    lists = [signal.term(inputs_of(items[:-1], np.arange(8.0))).scores for items in walked]
    return np.mean([items[lifts.argmax()] for items, lifts in lists] == walked[:, -1])


def test_training_learns_the_next_item_alike_on_any_number_of_threads(small):
    found = []
    for threads in 1, 3:
        set_threads(threads)
        try:
            found.append(fit_network(walks(100, 20)))
        finally:
            set_threads(None)
    np.testing.assert_equal(*found)
    assert share_foreseen(found[0]) > 0.9


def test_a_network_that_numbered_the_items_otherwise_is_kept_or_trained_on(small):
    data = walks(100, 20)
    renumbered = np.random.default_rng(1).permutation(ITEMS)
    earlier_rows = np.argsort(renumbered)
    events = data.events._replace(items=renumbered[data.events.items].astype(np.int32))
    later = data._replace(events=events, item_counts=data.item_counts[earlier_rows])
    earlier = EarlierNetwork(fit_network(data), earlier_rows)
    assert share_foreseen(fit_network(later, earlier), renumbered.take) > 0.9
    assert share_foreseen(kept_network(earlier), renumbered.take) > 0.9
    first_is_new = earlier._replace(item_rows=np.append(-1, earlier_rows[1:]))
    assert kept_network(first_is_new)["items"].tolist() == list(range(1, ITEMS))


def test_only_the_commonest_items_get_rows(small, monkeypatch):
    monkeypatch.setattr(fitting, "MAX_ITEMS", 40)
    monkeypatch.setattr(fitting, "AFRESH", Schedule(1, 10**6, 1e-2))
    data = walks(100, 20)
    items = fit_network(data)["items"]
    assert len(items) == 40
    assert data.item_counts[items].min() >= np.delete(data.item_counts, items).max()


@pytest.mark.parametrize(("users", "length"), [(20, 20), (400, 10)], ids=["few events", "short histories"])
def test_no_network_is_trained_on(small, users, length):
    assert fit_network(walks(users, length)) == {}
