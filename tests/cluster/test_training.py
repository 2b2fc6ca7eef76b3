"""Training on a real cluster of separate processes."""

from contextlib import contextmanager

import numpy as np
import pytest

from solver.models.data import Side, TrainingData
from solver.models.one_class.params import OneClassParams
from solver.numerics.arrays import Sparse
from store.training.jobs import Trigger
from tests.support.clusters import Cluster  # noqa: F401 (skips without Dask)
from tests.support.servers import wait_until
from worker.cluster import executor, recipe
from worker.cluster.connection import Connection
from worker.cluster.dispatch import Dispatcher
from worker.cluster.samples import hold_out, sample_users
from worker.matrices.storage import ArrayStorage
from worker.recipes import one_class
from worker.recipes.contract import TrainRequest


def train_request(tune=False, progress=lambda done: None, **params):
    return TrainRequest(
        OneClassParams(**{"rank": 12, "iterations": 3, "measure": False} | params), tune, 2**32, progress
    )


@contextmanager
def recipe_on(cluster, folder):
    with Connection(cluster.address, lambda: None) as connection:
        yield recipe.ClusterRecipe(connection, ArrayStorage(folder), lambda: None)


def assert_same_model(trained, expected):
    np.testing.assert_equal(trained.model.pack(), expected.model.pack())
    assert (trained.params, trained.metrics, trained.curves) == (expected.params, expected.metrics, expected.curves)


def test_model_equals_the_local_one_and_shards_are_sent_once_and_shared_out(cluster, data, tmp_path, monkeypatch):
    sent, keep = [], Dispatcher._scatter

    async def recording(self, kept, worker):
        before, future = kept.future, await keep(self, kept, worker)
        if future is not before and isinstance(kept.value, list) and hasattr(kept.value[0], "indptr"):
            sent.append((worker, sum(len(shard.indices) for shard in kept.value)))
        return future

    monkeypatch.setattr(Dispatcher, "_scatter", recording)
    with recipe_on(cluster, tmp_path) as remote:
        assert_same_model(remote.train(data, train_request()), one_class.train(data, train_request()))

    shares = [sum(size for home, size in sent if home == worker) / data.positives.nnz for worker in cluster.workers]
    assert sum(shares) == pytest.approx(2), "Once by user, and once by item."
    assert max(shares) < 1.3
    wait_until(cluster.is_idle, what="the cluster to drop the job's data")


@pytest.mark.parametrize("victim", [min, max], ids=["holder of the fixed side", "another worker"])
def test_model_is_the_same_when_a_worker_is_killed_in_a_half_sweep(cluster, data, tmp_path, monkeypatch, victim):
    doomed, call, calls = victim(cluster.workers), Dispatcher._call, []

    async def killing(self, worker, *arguments):
        calls.append(worker)
        if worker == doomed and calls.count(doomed) == 10:
            cluster.kill(doomed)
        return await call(self, worker, *arguments)

    monkeypatch.setattr(Dispatcher, "_call", killing)
    with recipe_on(cluster, tmp_path) as remote:
        assert_same_model(remote.train(data, train_request()), one_class.train(data, train_request()))
    assert doomed not in cluster.workers


def test_job_publishes_the_local_snapshot_though_all_workers_are_replaced(cluster, jobs):
    first = set(cluster.workers)

    def replace_workers(stage, done):
        if done > 0.5 and first & cluster.workers.keys():
            for address in first:
                cluster.kill(address)
            cluster.scale_up(1)

    version = jobs.run(cluster.address, measure=False, watcher=replace_workers)
    assert not first & cluster.workers.keys()
    assert version.snapshot.checksum == jobs.run(None, measure=False).snapshot.checksum
    assert not list((jobs.folder / "work").iterdir())


def test_trials_are_spread_over_the_workers_and_choose_as_local_ones_do(cluster, jobs, monkeypatch):
    call, running, together = Dispatcher._call, [], []

    async def counting(self, worker, function, *arguments):
        running.append(entry := (worker, arguments[0]))
        together.append(len({home for home, name in running if name == "try_settings"}))
        try:
            return await call(self, worker, function, *arguments)
        finally:
            running.remove(entry)

    monkeypatch.setattr(Dispatcher, "_call", counting)
    remote, local = (jobs.run(scheduler, tune=True, trials=30) for scheduler in (cluster.address, None))
    assert max(together) == 2
    assert remote.record["curves"]["trials"] == local.record["curves"]["trials"]
    assert remote.snapshot.checksum == local.snapshot.checksum


@pytest.mark.parametrize("tune", [False, True], ids=["untuned", "tuned"])
def test_timed_data_gets_the_local_blend(cluster, timed_jobs, tune):
    remote, local = (timed_jobs.run(scheduler, tune=tune, trials=4) for scheduler in (cluster.address, None))
    assert {"sequence", "trend"} <= set(remote.record["metrics"]["signals"])
    assert remote.record["metrics"] == local.record["metrics"]
    assert remote.snapshot.checksum == local.snapshot.checksum


def test_timed_data_larger_than_the_sample_gets_the_local_blend_of_its_settings(cluster, timed_jobs, monkeypatch):
    monkeypatch.setattr(recipe, "SAMPLE_ENTRIES", 800)
    remote = timed_jobs.run(cluster.address, tune=True, trials=4)
    local = timed_jobs.run(None, **remote.record["params"])
    metrics = remote.record["metrics"]
    assert 0.3 < metrics["sample_share"] < 0.8
    assert (metrics["split"], metrics["rule"]) == ("time", None)
    assert metrics["replay"] == local.record["metrics"]["replay"]
    found, expected = (timed_jobs.snapshot_of(version) for version in (remote, local))
    assert "sequence" in found.blend.weights
    np.testing.assert_equal(found.blend.weights, expected.blend.weights)
    np.testing.assert_equal(found.blend.arrays, expected.blend.arrays)
    np.testing.assert_equal(found.model.pack(), expected.model.pack())


def test_scheduled_job_is_gated_on_the_cluster(cluster, jobs):
    jobs.run(None, measure=False)
    jobs.write({"user_id": f"u{user}", "item_id": f"i{user % 4 + 4 * n}"} for user in range(120) for n in range(4))
    gate = jobs.run(cluster.address, trigger=Trigger.SCHEDULE, measure=False).record["gate"]
    assert gate["passed"] and gate["users"] >= 30


def test_large_data_is_tuned_on_a_sample_then_validated_and_fitted_whole(cluster, data, tmp_path, monkeypatch):
    monkeypatch.setattr(recipe, "SAMPLE_ENTRIES", 20_000)
    runner, tuned_on = recipe.ClusterRecipe._runner, []

    def recording(self, splits, *arguments):
        tuned_on.extend(split.data.positives.nnz for split in splits)
        return runner(self, splits, *arguments)

    monkeypatch.setattr(recipe.ClusterRecipe, "_runner", recording)
    with recipe_on(cluster, tmp_path) as remote:
        trained = remote.train(data, train_request(tune=True, trials=4, measure=True, margin=1.5))

    assert 10_000 < max(tuned_on) <= 20_000
    assert trained.metrics["sample_share"] == pytest.approx(0.1, abs=0.01)
    assert trained.metrics["users"] > 4_000
    assert trained.metrics["ndcg"] > trained.metrics["popularity"]["ndcg"]
    assert trained.params["margin"] == 1.5
    again = one_class.train(data, train_request(**trained.params | {"measure": False}))
    np.testing.assert_equal(trained.model.pack(), again.model.pack())


def test_memory_estimate_stops_growing_with_the_interactions():
    estimate, params = recipe.ClusterRecipe.estimate_bytes, OneClassParams(rank=64)
    assert estimate(10**6, 10**5, 10**9, params) == estimate(10**6, 10**5, 10**8, params)
    assert estimate(10**6, 10**5, 10**9, params) > 4 * 64 * 10**6


def test_transposing_in_blocks_on_disk_equals_transposing_in_memory(data, tmp_path, monkeypatch):
    monkeypatch.setattr(executor, "BLOCK_ENTRIES", 1_500)
    matrix = Sparse(data.positives[:1_000])
    matrix.data = np.arange(matrix.nnz, dtype=np.float32)
    found, expected = executor.transpose(matrix, ArrayStorage(tmp_path), lambda: None), Sparse(matrix.T)
    for name in "indptr", "indices", "data":
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    assert not found.indices.flags.writeable, "It is mapped from the file, and not a copy."


def test_validation_split_on_disk_shares_out_every_entry(data, tmp_path):
    validation = hold_out(data, ArrayStorage(tmp_path), seed=0)
    missing = data.positives - validation.data.positives
    assert missing.nnz == validation.relevant.nnz > 0
    assert (missing[validation.users] != validation.relevant).nnz == 0


def test_sample_keeps_each_row_with_its_own_features(data):
    counts = np.diff(data.positives.indptr).astype(np.float32)
    marked = Side(Sparse(counts[:, None]), data.users.graph)
    sample = sample_users(TrainingData(data.positives, marked, data.items), 30_000, seed=0)
    np.testing.assert_array_equal(sample.users.features.toarray().ravel(), np.diff(sample.positives.indptr))
    assert sample.items.features.shape[0] == sample.positives.shape[1]
