"""Training and recommending through the client."""

import asyncio
import csv
import pickle
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from tests.support import shop
from tests.support.api import QUICK
from whyrec import AsyncClient, Client
from whyrec.client import ClientError, JobError


def ids(reply):
    return [item.item_id for item in reply.items]


def test_recommendations_come_typed_with_explanations_that_add_up(trained):
    reply = trained.recommend("u2", k=7, explain=True)
    assert (reply.source, reply.model_version, len(reply.items)) == ("model", 1, 7)
    best = reply.items[0]
    assert shop.aisle_of(best.item_id) == "toys"
    assert sum(term.contribution for term in best.explanation.evidence) == pytest.approx(best.score)
    explained = trained.explain("u2", best.item_id, max_evidence=1)
    assert (explained.score, len(explained.explanation.evidence)) == (pytest.approx(best.score), 2)
    pairs = pd.DataFrame({"user_id": "u2", "item_id": ids(reply), "note": "unused"})
    assert trained.predict(pairs) == pytest.approx([item.score for item in reply.items])
    assert trained.predict([("u2", best.item_id)]) == pytest.approx([best.score])


def test_what_is_said_of_a_visitor_and_of_the_items_wanted_reaches_the_server(trained):
    assert shop.aisle_of(ids(trained.recommend(history=iter(shop.items_in("tea")[:5])))[0]) == "tea"
    wanted = {"candidates": {"i0", "i1", "i2", "i70"}, "exclude": ["i1"], "filter": {"price": {"lt": 50}}}
    assert set(ids(trained.recommend("u2", include_seen=True, **wanted))) == {"i0", "i2"}
    assert ids(trained.recommend("u2", candidates=[])) == []


def test_a_batch_of_any_length_keeps_its_order_and_matches_the_export(trained, monkeypatch, tmp_path):
    monkeypatch.setattr("whyrec.client._calls.recommendations.MAX_USERS", 50)
    users = sorted(f"u{number}" for number in range(shop.USERS))
    replies = trained.recommend_batch(iter(users), 2)
    assert [reply.user_id for reply in replies] == users
    trained.export_recommendations(path := tmp_path / "lists.csv", 2)
    exported = [row["item_id"] for row in csv.DictReader(path.read_text().splitlines())]
    assert exported == [item for reply in replies for item in ids(reply)]


def test_neighbours_attributes_and_insights_are_read(trained):
    assert shop.aisle_of(trained.similar_items("i1", 3).items[0].item_id) == "tools"
    assert shop.aisle_of(trained.similar_users("u1", 3).users[0].user_id) == "tools"
    assert trained.complete(item_id="i1").features["aisle"].value == "tools"
    assert sum(size.share for size in trained.get_components(1).values()) == pytest.approx(1, abs=1e-3)
    assert sum(group.size for group in trained.get_affinities(1).user_groups) == shop.USERS
    assert trained.get_biases(1).items.count == shop.ITEMS
    findings = trained.get_findings(days=30)
    assert (findings.users_counted, findings.rising.status) == (shop.USERS, "unknown")


def test_training_reports_progress_and_an_older_model_can_be_brought_back(client):
    client.add_interactions(shop.records()["interactions"])
    seen = []
    first = client.train(params=QUICK, tune=False, on_progress=seen.append)
    assert (first.active, first.params["rank"], seen[-1].progress) == (True, 8, 1)
    job = client.wait_for_job(client.start_job("one-class", params=QUICK, tune=False).id)
    assert client.list_jobs(1) == [client.get_job(job.id)] == [job]
    assert job.created_at <= job.finished_at
    assert not client.get_model(1).active
    assert client.activate_model(1).active
    assert [(model.version, model.active) for model in client.list_models()] == [(2, False), (1, True)]


def test_a_job_that_fails_is_slow_or_is_cancelled_says_so(client):
    with pytest.raises(JobError, match=r"failed: .*interactions") as failed:
        client.train(tune=False)
    assert pickle.loads(pickle.dumps(failed.value)).job.status == "failed"
    client.add_interactions(shop.records()["interactions"])
    with pytest.raises(JobError, match="is still") as slow:
        client.train(params={"rank": 512, "iterations": 1000}, tune=False, timeout=0)
    assert client.cancel_job(slow.value.job.id).status == "cancelled"
    with pytest.raises(JobError, match="was cancelled"):
        client.wait_for_job(slow.value.job.id)
    with pytest.raises(ClientError, match=r"params\.rnak"):
        client.train(params={"rnak": 8})


def test_threads_and_tasks_share_a_client_and_the_plain_one_works_inside_a_loop(server, trained_name):
    users = [f"u{number}" for number in range(12)]

    async def ask(plain):
        assert len(list(plain.list_users())) == shop.USERS
        async with AsyncClient(server.url, server.key, trained_name) as client:
            return await asyncio.gather(*map(client.recommend, users))

    with Client(server.url, server.key, trained_name) as plain, ThreadPoolExecutor(4) as threads:
        replies = list(threads.map(plain.recommend, users))
        assert [reply.user_id for reply in replies] == users
        assert asyncio.run(ask(plain)) == replies
