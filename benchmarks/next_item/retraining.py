"""A model that the schedule has kept up to date, beside one that is fitted afresh on the same events and settings."""

import time
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from benchmarks.next_item import product
from benchmarks.next_item.datasets import Dataset
from benchmarks.next_item.protocols import Task, evaluate
from benchmarks.papers.report import with_error
from whyrec.client import Client
from whyrec.client.results import Job

HEADER = "Model", "NDCG@10", "Against afresh", "Job, s"
SHARES = 0.98, 0.99, 1
"""Of the events: the first model is tuned on the first share, and a scheduled retrain follows each of the others."""


def compare(dataset: Dataset, task: Task, tune: bool | None) -> Iterator[list[object]]:
    ends = [round(share * len(task.train)) for share in SHARES]
    with product.warm_server() as server, product.connect(server) as kept, product.connect(server, "afresh") as fresh:
        product.import_data(kept, dataset, task.train[: ends[0]])
        params = kept.get_model(product.train(kept, tune).version).params
        for start, end in pairwise(ends):
            kept.add_interactions(dataset.table(task.train[start:end]))
            retrained = _scheduled_job(kept)
        product.import_data(fresh, dataset, task.train)
        afresh = fresh.wait_for_job(fresh.start_job(params=params, tune=False).id)
        results = [_measure(client, dataset, task) for client in (fresh, kept)]
    for name, job, own in zip(("Afresh", "Retrained twice"), (afresh, retrained), results, strict=True):
        seconds = (job.finished_at - job.started_at).total_seconds()
        yield [name, with_error(own, 4), with_error(own - results[0], 4) if job is retrained else "", f"{seconds:.1f}"]


def _scheduled_job(client: Client) -> Job:
    last = max(job.id for job in client.list_jobs())
    client.change_settings(schedule={"enabled": True, "after_events": 1})
    while (newest := max(job.id for job in client.list_jobs())) == last:
        time.sleep(0.2)
    job = client.wait_for_job(newest)
    client.change_settings(schedule=None)
    return job


def _measure(client: Client, dataset: Dataset, task: Task) -> np.ndarray:
    version = client.get_dataset().active_model
    product.wait_until_served(client, version)
    return evaluate(task, product.ServedModel(client, dataset, task, version))
