"""Training on a real cluster of separate processes, which read a real database."""

import os
import pickle
import random
import re
import signal
import threading
import time
import weakref
from contextlib import closing, contextmanager, suppress
from operator import attrgetter
from types import SimpleNamespace

import numpy as np
import pytest
from fastapi.testclient import TestClient
from scipy.sparse import vstack
from sqlalchemy import make_url
from structlog.testing import CapturingLogger

from benchmarks.generated import generate, with_side_information
from service.app import create_app
from service.recommender import context
from solver.models.data import Side, TrainingData
from solver.models.one_class.params import OneClassParams
from solver.numerics.arrays import Sparse
from store.domain.errors import InvalidError, UnavailableError, WhyrecError
from store.domain.kinds import Kind
from store.sql.datasets import change_settings
from store.training.jobs import Trigger, cancel_job, get_job
from store.training.leases import LostClaimError
from store.training.versions import activate_version
from store.writing.deletes import delete_user
from tests.support import clothes, shop
from tests.support.api import Api, ids
from tests.support.clusters import Cluster  # noqa: F401 (skips without Dask)
from tests.support.servers import PgBouncer, free_port, wait_until
from worker.cluster import dataset, dispatch, recipe
from worker.cluster.connection import ClusterError, Connection
from worker.cluster.dispatch import Dispatcher
from worker.cluster.groups import Hosts
from worker.cluster.remote import Call
from worker.jobs.weighing import weighed
from worker.matrices.events import data_before
from worker.matrices.loading import Outline, load_matrices
from worker.matrices.sampled import positive_counts
from worker.matrices.storage import ArrayStorage
from worker.recipes import blended
from worker.tuning.samples import sample_users
from worker.tuning.validation import Validation


@pytest.fixture
def sampled(monkeypatch):
    """The job's worker holds a part of these small datasets, as it would of a large one."""
    monkeypatch.setattr(dataset, "SAMPLE_EVENTS", 1_200)


@pytest.fixture
def short_replays(monkeypatch):
    for name in "MOMENTS", "PURCHASE_MOMENTS":
        monkeypatch.setattr(blended, name, 150)


def before_calls(monkeypatch, action):
    """Have `action` told the name of each function that is about to run on the cluster."""
    send = Hosts._send

    async def watched(self, actor, name, argument):
        if isinstance(argument, Call):
            action(getattr(argument.function, "__name__", ""))
        return await send(self, actor, name, argument)

    monkeypatch.setattr(Hosts, "_send", watched)


@contextmanager
def database_url_of_a_worker(cluster, url):
    def swap(new):
        old = os.environ["WHYREC_DASK_DATABASE_URL"]
        os.environ["WHYREC_DASK_DATABASE_URL"] = new
        return old

    worker = max(cluster.workers)
    usual = cluster.client.run(swap, url, workers=[worker])[worker]
    try:
        yield worker
    finally:
        cluster.client.run(swap, usual, workers=[worker])


def assert_same_factors(found, expected):
    """The sums are taken in another order than in one process, so the factors differ by rounding and in their signs."""
    scores = [each.model.user_factors @ each.model.item_factors.T for each in (found, expected)]
    assert np.linalg.norm(scores[0] - scores[1]) < 1e-3 * np.linalg.norm(scores[1])


def assert_same_model(jobs, remote, local, *, with_weights=True):
    found, expected = (jobs.snapshot_of(version) for version in (remote, local))
    assert_same_factors(found, expected)
    for side in "users", "items":
        assert getattr(found, side).ids.ids() == getattr(expected, side).ids.ids()
        np.testing.assert_equal(getattr(found, side).counts, getattr(expected, side).counts)
    np.testing.assert_equal(found.children and found.children.pack(), expected.children and expected.children.pack())
    assert list(found.blend.type_names) == list(expected.blend.type_names)
    assert found.blend.arrays.keys() == expected.blend.arrays.keys()
    for key, arrays in expected.blend.arrays.items():
        for name, array in arrays.items():
            np.testing.assert_allclose(found.blend.arrays[key][name], array, rtol=1e-6, err_msg=f"{key}/{name}")
    if with_weights:
        assert found.blend.weights.keys() == expected.blend.weights.keys()
        for name, weights in expected.blend.weights.items():
            np.testing.assert_allclose(found.blend.weights[name], weights, atol=0.02)


def fill_with_everything(jobs, database):
    """Sizes, meanings, quantities, ratings, friends, ignored users and `own_only` events. Some types come only late."""
    rng = random.Random(0)
    events = clothes.events()
    for event in [event for event in events if event["type"] == "purchase"]:
        event["weight"] = rng.choice([None, 1, 3])
        later = event | {"timestamp": event["timestamp"].replace("+00:00", "-05:00"), "basket_id": None}
        kinds = ["purchase", "refund", "dislike", "rate", *["cart", "a_wish"] * (event["user_id"] > "u7")]
        if rng.random() < 0.4:
            kind = rng.choice(kinds)
            events.append(later | {"type": kind, "rating": rng.randint(1, 5) if kind == "rate" else None})
    users = [{"user_id": f"u{n}", "features": {"style": n % 4}, "ignored": n % 25 == 0} for n in range(clothes.USERS)]
    friends = [{"source": f"u{n}", "target": f"u{n + 4}"} for n in range(100)]
    jobs.write(clothes.items(), Kind.ITEMS).write(events).write(users, Kind.USERS).write(friends, Kind.USER_EDGES)
    change_settings(jobs.db, jobs.name, {"event_weights": {"cart": 0.5}, "min_rating": 3, "schedule": None})
    database.execute(
        f"UPDATE interactions SET own_only = true WHERE dataset_id = {jobs.dataset.id} AND item_id LIKE 'p1_-M'"
    )


def test_model_of_every_kind_of_data_serves_the_local_lists(cluster, empty_jobs, database, sampled, monkeypatch):
    jobs = empty_jobs
    fill_with_everything(jobs, database)
    remote, local = (jobs.run(scheduler, meaning_weights={"purchase": 7}) for scheduler in (cluster.address, None))
    assert {"sequence", "trend", "repeat", "sales", "comebacks"} <= jobs.snapshot_of(remote).blend.arrays.keys()
    assert_same_model(jobs, remote, local)
    assert remote.record["params"] == local.record["params"]
    assert remote.record["curves"]["objective"] == pytest.approx(local.record["curves"]["objective"], rel=1e-4)

    now = time.time()
    monkeypatch.setattr(context, "time", SimpleNamespace(time=lambda: now))
    with TestClient(create_app(jobs.settings), base_url="http://127.0.0.1") as http:

        def lists(version):
            activate_version(jobs.db, jobs.dataset, version.version)
            replies = [Api(http, name=jobs.name).recommend(f"u{user}") for user in range(0, clothes.USERS, 5)]
            assert {(reply["model_version"], len(reply["items"])) for reply in replies} == {(version.version, 10)}
            return list(map(ids, replies))

        assert lists(remote) == lists(local)


def test_workers_read_the_moment_at_which_the_job_began(cluster, jobs, monkeypatch):
    local = jobs.run(None)
    read = Outline.read

    def after_writes(*arguments):
        jobs.write({"user_id": f"u{user}", "item_id": "i0", "weight": 9} for user in range(shop.USERS))
        delete_user(jobs.db, jobs.dataset, "u99")
        return read(*arguments)

    monkeypatch.setattr(Outline, "read", after_writes)
    assert_same_model(jobs, jobs.run(cluster.address), local)


def test_traffic_of_the_jobs_worker_grows_with_neither_events_nor_sweeps_nor_workers(cluster, empty_jobs, monkeypatch):
    monkeypatch.setattr(dataset, "SAMPLE_EVENTS", 2_100)
    send = Hosts._send
    sizes = []

    async def recording(self, actor, name, argument):
        result = await send(self, actor, name, argument)
        sizes.append(len(pickle.dumps((argument, result))))
        return result

    def traffic(**params):
        sizes.clear()
        empty_jobs.run(cluster.address, **params)
        return sum(sizes)

    def add_events(seed, each):
        rng = random.Random(seed)
        empty_jobs.write(
            {"user_id": f"u{user}", "item_id": f"i{item}", "timestamp": shop.START + rng.randrange(10**7)}
            for user in range(100)
            for item in rng.sample(range(400), each)
        )

    monkeypatch.setattr(Hosts, "_send", recording)
    add_events(0, 40)
    usual = traffic()
    one_array_of_items = 400 * 16 * 4
    assert traffic(iterations=5) - usual < 2 * one_array_of_items
    add_events(1, 120)
    assert traffic() < 1.05 * usual
    cluster.scale_up(3)
    assert traffic() < 1.05 * usual
    wait_until(cluster.is_idle, what="the cluster to drop the job's data")
    assert not list((empty_jobs.settings.data_dir / "work").iterdir())


@pytest.mark.parametrize("during", ["read", "improve_items", "sequence_rows"])
def test_model_is_the_same_when_a_worker_is_killed_and_events_have_come_since(cluster, timed_jobs, monkeypatch, during):
    local = timed_jobs.run(None)
    doomed = max(cluster.workers)

    def kill(function):
        if function == during and doomed in cluster.workers:
            cluster.kill(doomed)
            timed_jobs.write({"user_id": f"u{user}", "item_id": "i0"} for user in range(shop.USERS))

    before_calls(monkeypatch, kill)
    assert_same_model(timed_jobs, timed_jobs.run(cluster.address), local)
    assert doomed not in cluster.workers


def test_job_is_left_to_run_again_if_the_events_of_a_lost_worker_have_changed_much(cluster, jobs, database):
    doomed = max(cluster.workers)

    def kill(stage, done):
        if stage == "training" and doomed in cluster.workers:
            cluster.kill(doomed)
            database.execute(f"DELETE FROM interactions WHERE dataset_id = {jobs.dataset.id} AND item_id < 'i3'")

    with pytest.raises(UnavailableError, match="will run again"):
        jobs.run(cluster.address, watcher=kill)
    assert jobs.dataset.active_model is None


def test_two_jobs_share_the_cluster(cluster, jobs, new_jobs, database):
    other = new_jobs(database.url).write(shop.records()["interactions"])
    (beside := threading.Thread(target=other.run, args=[cluster.address])).start()
    version = jobs.run(cluster.address)
    beside.join()
    assert other.dataset.active_model
    assert_same_model(jobs, version, jobs.run(None))


def test_arrays_that_were_sent_are_freed_with_no_wait_for_the_collector(cluster):
    sent = []

    def attempt(workers):
        group = Hosts(dispatcher, workers).start().make(id)
        for _ in range(10):
            array = np.zeros(3)
            sent.append(weakref.ref(array))
            assert not np.any(group.total(np.multiply, array))
        return sum(reference() is not None for reference in sent)

    with Connection(cluster.address, lambda: None) as connection:
        dispatcher = Dispatcher(connection)
        assert dispatcher.retrying(attempt) <= 3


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
    remote, local = (
        jobs.run(scheduler, tune=True, trials=30, iterations=None) for scheduler in (cluster.address, None)
    )
    assert max(together) == 2
    assert remote.record["curves"]["trials"] == local.record["curves"]["trials"]
    assert_same_model(jobs, remote, local)


def test_timed_data_within_the_sample_gets_the_local_blend(cluster, timed_jobs, short_replays):
    remote, local = (timed_jobs.run(scheduler, tune=True, trials=4) for scheduler in (cluster.address, None))
    assert {"sequence", "trend"} <= set(remote.record["metrics"]["signals"])
    assert remote.record["metrics"]["ndcg"] == pytest.approx(local.record["metrics"]["ndcg"], rel=0.01)
    assert_same_model(timed_jobs, remote, local)


def test_larger_data_is_tuned_and_weighed_on_its_sample_and_fitted_whole(cluster, timed_jobs, sampled, short_replays):
    remote = timed_jobs.run(cluster.address, tune=True, trials=4, margin=1.5)
    metrics = remote.record["metrics"]
    assert metrics["sample_share"] == pytest.approx(0.5, abs=0.1)
    assert (metrics["split"], metrics["rule"], remote.record["params"]["margin"]) == ("time", None, 1.5)
    assert "sequence" in metrics["signals"] and metrics["ndcg"] > 2 * metrics["popularity"]["ndcg"]
    assert_same_model(timed_jobs, remote, timed_jobs.run(None, **remote.record["params"]), with_weights=False)


@pytest.mark.parametrize("use_time", [True, False], ids=["by time", "at random"])
def test_what_is_held_out_of_the_sample_is_held_out_of_the_whole(cluster, timed_jobs, sampled, tmp_path, use_time):
    params = OneClassParams(use_time=use_time)
    local = load_matrices(timed_jobs.db, timed_jobs.dataset.id, params, lambda done: None)
    weights = np.arange(1.0, len(local.meaning_weights) + 1)
    with Connection(cluster.address, lambda: None) as connection:
        whole = dataset.ClusterDataset(connection, ArrayStorage(tmp_path))
        sample = weighed(whole.load(timed_jobs.db, timed_jobs.dataset.id, params, lambda done: None), weights).data
        split = Validation.hold_out(sample).data
        assert not np.array_equal(positive_counts(sample).users, positive_counts(split).users)
        found = vstack(whole.with_shares(lambda shares: shares.group.each(attrgetter("data.positives"))))
    expected = weighed(local, weights).data
    if use_time:
        expected = data_before(expected, split.before).positives
    else:
        expected = expected.positives - (sample.positives - split.positives)
    assert split.positives.nnz < 0.6 * found.nnz < 0.6 * local.data.positives.nnz
    np.testing.assert_allclose(found.toarray(), expected.toarray(), rtol=1e-6)


def test_scheduled_job_is_gated_on_the_sample(cluster, jobs, monkeypatch):
    monkeypatch.setattr(dataset, "SAMPLE_EVENTS", 1_200)
    jobs.run(None, use_time=False)
    jobs.write({"user_id": f"u{user}", "item_id": f"i{user % 4 + 4 * n}"} for user in range(120) for n in range(8))
    version = jobs.run(cluster.address, trigger=Trigger.SCHEDULE, use_time=False)
    assert version.record["gate"]["passed"] and 30 <= version.record["gate"]["users"] <= 60
    found, expected = (jobs.snapshot_of(each) for each in (version, jobs.run(None, use_time=False)))
    np.testing.assert_equal(found.users.counts, expected.users.counts)


def test_one_user_is_enough_and_none_is_refused_as_in_one_process(cluster, empty_jobs):
    empty_jobs.write([{"item_id": "tea"}], Kind.ITEMS)
    with pytest.raises(InvalidError, match="no positive interaction"):
        empty_jobs.run(cluster.address)
    empty_jobs.write([{"user_id": "ann", "item_id": "tea"}])
    assert_same_model(empty_jobs, empty_jobs.run(cluster.address, rank=1), empty_jobs.run(None, rank=1))


@pytest.mark.parametrize(("tune", "during"), [(False, "improve_items"), (True, "try_settings")])
def test_cancelling_ends_the_job_and_frees_the_cluster(cluster, jobs, monkeypatch, tune, during):
    call = Dispatcher._call

    def cancel(function):
        if function == during:
            with suppress(WhyrecError):
                cancel_job(jobs.db, jobs.dataset, jobs.claim.job.id)

    async def cancelling(self, worker, function, *arguments):
        cancel(arguments[0])
        return await call(self, worker, function, *arguments)

    def hosts_threads():
        return [thread.name for thread in threading.enumerate() if thread.name.startswith("host")]

    before_calls(monkeypatch, cancel)
    monkeypatch.setattr(Dispatcher, "_call", cancelling)
    with pytest.raises(LostClaimError):
        jobs.run(cluster.address, tune=tune, iterations=1000, rank=80)
    wait_until(
        lambda: cluster.is_idle() and not any(cluster.client.run(hosts_threads).values()), what="an idle cluster"
    )
    assert jobs.dataset.active_model is None


def test_worker_of_another_release_is_refused(cluster, jobs, monkeypatch):
    call = Dispatcher._call

    async def older(self, worker, function, *arguments):
        return "0.0.1" if function is dispatch.version else await call(self, worker, function, *arguments)

    monkeypatch.setattr(Dispatcher, "_call", older)
    with pytest.raises(WhyrecError, match=r"needs whyrec .* and has 0\.0\.1"):
        jobs.run(cluster.address)


def refusal(cluster, jobs, url):
    with database_url_of_a_worker(cluster, url) as worker, pytest.raises(ClusterError) as raised:
        jobs.run(cluster.address)
    assert get_job(jobs.db, jobs.dataset, jobs.claim.job.id).error == str(raised.value)
    assert str(raised.value).startswith(f"The Dask worker at {worker} ")
    return str(raised.value)


@pytest.mark.parametrize(
    ("grants", "message"),
    [
        ("", "may not read the events. Run GRANT SELECT ON interactions TO role_"),
        ("ALTER ROLE {role} SUPERUSER", "is a superuser.*only SELECT on the table interactions"),
        ("ALTER ROLE {role} CREATEROLE", "may create roles"),
        ("GRANT SELECT, DELETE ON interactions TO {role}", "has DELETE on the table interactions"),
        ("GRANT UPDATE (features) ON items TO {role}", "has UPDATE on the table items"),
        ("ALTER ROLE {role} NOINHERIT; GRANT pg_write_all_data TO {role}", "has DELETE on the table"),
        ("ALTER ROLE {role} SET search_path = other", "Run ALTER ROLE role_.* SET search_path = public"),
    ],
)
def test_role_with_too_much_or_too_little_right_is_refused(cluster, empty_jobs, database, grants, message):
    jobs = empty_jobs.write([{"user_id": "ann", "item_id": "tea"}])
    assert re.search(message, refusal(cluster, jobs, database.new_role(grants)))


def test_worker_without_a_way_into_the_database_says_what_to_do_and_no_password_leaks(cluster, jobs, database):
    url = make_url(database.reader_url)
    cases = [
        ("", "has no WHYREC_DASK_DATABASE_URL.*GRANT SELECT ON interactions"),
        (url.set(port=free_port()), "cannot connect to the database.*Check its WHYREC_DASK_DATABASE_URL"),
        (url.set(password=f"{database.password}-old"), "password authentication failed"),
        (url.set(database="postgres"), "cannot join the job's snapshot.*the same server, database and schema"),
        (database.reader_url.replace(":secret", ":a@secret"), "%40 for an @"),
        (database.reader_url.replace("://", ":"), "cannot be used. Write postgresql://"),
        ("sqlite:///whyrec.db", "cannot be used. Write postgresql://"),
    ]
    said = []
    for given, message in cases:
        said.append(refusal(cluster, jobs, given if isinstance(given, str) else given.render_as_string(False)))
        assert re.search(message, said[-1])
    jobs.run(cluster.address)
    said.append(cluster.client.run_on_scheduler(lambda dask_scheduler: str(list(dask_scheduler.transition_log))))
    said += [str(cluster.client.get_events()), str(cluster.client.scheduler_info())]
    said += [log.read_text() for log in cluster.folder.glob("*.log")]
    assert "call-" in "".join(said) and database.password not in "".join(said)


def test_job_and_workers_may_go_through_pgbouncer(cluster, new_jobs, database, postgres, monkeypatch):
    monkeypatch.setattr(dataset, "log", log := CapturingLogger())
    with closing(PgBouncer(postgres)) as pooler:
        # The pooler knows the roles that are in its file, and has no passwords for them.
        database.execute("CREATE ROLE pooled_reader LOGIN; GRANT SELECT ON interactions TO pooled_reader")
        (postgres.folder / f"pgbouncer-{pooler.port}.users").write_text('"whyrec" ""\n"pooled_reader" ""\n')
        pooler.process.send_signal(signal.SIGHUP)
        url = make_url(database.url).set(port=pooler.port)
        pooled = new_jobs(str(url)).write(shop.records()["interactions"])
        with database_url_of_a_worker(cluster, str(url.set(username="pooled_reader"))):
            version = pooled.run(cluster.address)
        assert [call.kwargs["through_pooler"] for call in log.calls] == [1]
        assert_same_model(pooled, version, pooled.run(None))


def test_memory_estimate_has_neither_the_interactions_nor_the_users_factors():
    estimate = recipe.ClusterRecipe.estimate_bytes(10**8, 10**5, 10**10, OneClassParams(rank=128))
    assert 60 * 10**8 < estimate < 4 * 128 * 10**8 / 2


def test_sample_keeps_each_row_with_its_own_features():
    data = with_side_information(generate(100_000))
    counts = np.diff(data.positives.indptr).astype(np.float32)
    marked = Side(Sparse(counts[:, None]), data.users.graph)
    sample = sample_users(TrainingData(data.positives, marked, data.items), 30_000, seed=0)
    np.testing.assert_array_equal(sample.users.features.toarray().ravel(), np.diff(sample.positives.indptr))
    assert sample.items.features.shape[0] == sample.positives.shape[1]
