"""A process that starts from a checkpoint answers as one that scans, and scans where the checkpoint could mislead."""

import random
from contextlib import closing
from dataclasses import replace

import pytest
from sqlalchemy import func, select

from service.models.model_cache import ModelCache
from service.state import checkpoints as policy
from service.state import events as live_events
from service.state import held_events, tallies
from service.state.event_batches import EventReader
from store.snapshots import checkpoints as stored
from store.sql import event_changes
from store.sql.datasets import get_dataset
from store.sql.event_changes import id_key, prune_changes
from store.sql.tables import checkpoints
from tests.support.servers import wait_until
from tests.support.states import END, change_everything, kept_and_fresh, scores, told, visit


class Shop:
    """A dataset whose checkpoints are written when a test says so."""

    def __init__(self, api, snapshots, monkeypatch):
        self.api = visit(api)
        self.snapshots = snapshots
        self.db = snapshots.db
        self.scans = []
        scan = EventReader.scan
        monkeypatch.setattr(EventReader, "scan", lambda *arguments: self.scans.append(1) or scan(*arguments))
        monkeypatch.setattr(ModelCache, "refresh", lambda _: None)
        monkeypatch.setattr(policy, "LEAST_EVENTS", 0)
        monkeypatch.setattr(policy, "RENEW_SECONDS", 0)
        monkeypatch.setattr(stored, "PART_BYTES", 20_000)
        api.recommend(explain=True)

    @property
    def dataset(self):
        return get_dataset(self.db, self.api.name)

    def save(self):
        state = self.api.http.app.state.backend.context(self.api.name).state
        state._checkpoints.renew(self.dataset, state.events(self.dataset))
        stored.sweep_checkpoints(self.db)

    def rows(self):
        with self.db.read() as connection:
            return connection.scalar(select(func.count()).where(checkpoints.c.dataset_id == self.dataset.id))

    def scans_of_a_start(self):
        """Start a process, and check its lists against those of the one that began with a scan."""
        self.api.recommend(explain=True)
        self.scans.clear()
        kept, fresh = kept_and_fresh(self.api, self.snapshots)
        assert len(scores(kept)) == 150
        assert told(kept) == told(fresh)
        assert scores(kept) == pytest.approx(scores(fresh), abs=1e-5)
        return len(self.scans)


@pytest.fixture
def saving(api, snapshots, monkeypatch):
    return Shop(api, snapshots, monkeypatch)


def test_a_start_from_a_checkpoint_and_the_log_reads_no_other_event(saving):
    saving.save()
    for step, _ in enumerate(change_everything(saving.api, random.Random(0))):
        if step in (2, 6):
            saving.save()
        if step in (1, 5, 7):
            assert saving.scans_of_a_start() == 0


@pytest.mark.one_database
def test_an_ignored_user_leaves_the_counts_of_a_checkpoint(saving):
    for name in "bot", "bot2", "bot3":
        saving.api.like(name, "i7", "i1", type="purchase", timestamp=END + 86_400)
    saving.save()
    saving.api.post("/users", [{"user_id": "bot", "ignored": True}])
    assert saving.scans_of_a_start() == 0


@pytest.mark.one_database
def test_a_sample_of_the_users_stays_the_same_sample(api, snapshots, monkeypatch):
    monkeypatch.setattr(tallies, "MAX_ENTRIES", 100)
    saving = Shop(api, snapshots, monkeypatch)
    saving.save()
    api.post("/interactions", [{"user_id": f"new-{n}", "item_id": "i1", "timestamp": END} for n in range(40)])
    assert stored.read_checkpoint(saving.db, saving.dataset).values["one_in"] > 1
    assert saving.scans_of_a_start() == 0


@pytest.mark.one_database
@pytest.mark.parametrize("change", ["meanings", "parents", "import", "format"])
def test_a_checkpoint_is_passed_over_and_replaced_after_what_the_log_does_not_tell(saving, monkeypatch, change):
    api = saving.api
    api.like("ann", "i1", "i2", type="view", timestamp=END)
    saving.save()
    if change == "meanings":
        api.configure(event_meanings={"view": "dislike"})
    elif change == "parents":
        api.post("/items", [{"item_id": "i2", "parent_id": "i4"}])
    elif change == "import":
        monkeypatch.setattr(event_changes, "MAX_LOGGED_EVENTS", 2)
        api.like("bob", "i1", "i2", "i4", timestamp=END)
    else:
        monkeypatch.setattr(held_events, "FORMAT", 0)
        api.like("bob", "i1", timestamp=END)
    assert saving.scans_of_a_start() == 1
    saving.save()
    assert saving.scans_of_a_start() == 0


def test_an_erased_user_is_in_no_checkpoint_from_then_on(saving):
    def is_stored():
        return id_key("ann") in stored.read_checkpoint(saving.db, saving.dataset).arrays["user_keys"]

    saving.api.like("ann", "i1", timestamp=END)
    saving.save()
    assert is_stored()
    saving.api.delete("/users/ann")
    assert stored.read_checkpoint(saving.db, saving.dataset) is None
    stored.sweep_checkpoints(saving.db)
    assert saving.rows() == 0
    saving.save()
    assert not is_stored()


@pytest.mark.one_database
def test_a_checkpoint_from_before_an_erasure_or_a_restore_is_not_stored(saving):
    saving.api.like("ann", "i1", timestamp=END)
    saving.save()
    checkpoint = stored.read_checkpoint(saving.db, saving.dataset)
    head = stored.newest_head(saving.db, saving.dataset)
    assert not stored.write_checkpoint(saving.db, replace(saving.dataset, generation=-1), checkpoint, head)
    saving.api.delete("/users/ann")
    assert not stored.write_checkpoint(saving.db, saving.dataset, checkpoint, None)
    stored.sweep_checkpoints(saving.db)
    assert saving.rows() == 0


@pytest.mark.one_database
def test_a_server_writes_one_unasked_and_scans_anew_beside_an_old_one(saving, monkeypatch):
    def started_and_tidied():
        with closing(ModelCache(saving.snapshots, 2**30)) as models:
            state = models.of(saving.dataset).state
            state.events(saving.dataset)
            wait_until(lambda: not state.background._tasks, what="the first tasks")
            saving.scans.clear()
            state.tidy(saving.dataset, has_model=False)
        return len(saving.scans)

    assert started_and_tidied() == 0
    assert saving.scans_of_a_start() == 0
    monkeypatch.setattr(live_events, "RESCAN_SECONDS", 0)
    assert started_and_tidied() == 1


def test_the_log_is_kept_after_a_checkpoint_until_that_is_stale(saving, monkeypatch):
    saving.save()
    saving.api.like("ann", "i1", timestamp=END)
    saving.api.recommend()
    monkeypatch.setattr(event_changes, "KEEP_SECONDS", -1)
    prune_changes(saving.db)
    assert saving.scans_of_a_start() == 0
    monkeypatch.setattr(stored, "STALE_SECONDS", 0)
    stored.sweep_checkpoints(saving.db)
    prune_changes(saving.db)
    assert saving.rows() == 0
    assert saving.dataset.changes_logged_after == saving.dataset.revision


def test_an_erasure_itself_deletes_a_checkpoint_even_while_it_is_written(saving, monkeypatch):
    def interrupted(checkpoint):
        for number, part in enumerate(parts(checkpoint)):
            if number == 3:
                assert saving.rows() == 4
                saving.api.delete("/users/ann")
            yield part

    parts = stored._parts
    saving.api.like("ann", "i1", timestamp=END)
    monkeypatch.setattr(stored, "_parts", interrupted)
    monkeypatch.setattr(stored, "sweep_checkpoints", lambda _: None)
    saving.save()
    assert saving.dataset.erased_revision
    assert saving.rows() == 0
