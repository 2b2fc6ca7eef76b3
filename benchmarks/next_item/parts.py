"""The rows of the benchmark's tables, each yielded as soon as it is measured."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from benchmarks.jobs import memory
from benchmarks.next_item import product, protocols
from benchmarks.next_item.datasets import Dataset, Events, invented_times
from benchmarks.next_item.protocols import Recommender, Task, evaluate
from benchmarks.next_item.rules import TRENDS, RuleRecommender, Trending, simple_rules
from benchmarks.papers.report import with_error

Row = list[object]

DIGITS = 4
VALIDATION_QUESTIONS = 4000
COMPARISON_HEADER = "Model", "NDCG@10", "Rank", "Training, s", "Chosen"
DISCOVERY_HEADER = "Model", "NDCG@10", "Commonest item, % of top fives"
NEW_ITEMS_HEADER = "Model", "Recall@20", "Rank", "Training, s"
NOISE_HEADER = "Imported", "NDCG@20", "Change, %", "Rank", "Training, s"
GROWTH_HEADER = "Events", "Rank", "Job, s", "Growth in time", "Idle worker, MB", "Peak, MB", "Growth over idle"


@dataclass(frozen=True)
class Comparison:
    """One data set under its protocol, on which each model is measured."""

    dataset: Dataset
    task: Task
    validation: Task
    """The same protocol applied to the task's training events: all that a peer may be tuned on."""

    @classmethod
    def of(cls, dataset: Dataset, protocol: Callable[[Events], Task]) -> "Comparison":
        task = protocol(dataset.events)
        return cls(dataset, task, protocol(task.train))

    def whyrec(self, tune: bool | None) -> Iterator[Row]:
        yield [*_product_row("whyrec", self.dataset, self.task, tune), ""]

    def whyrec_with_ids_alone(self, tune: bool | None) -> Iterator[Row]:
        bare = replace(self.dataset, catalogue=self.dataset.catalogue[["item_id"]])
        yield [*_product_row("whyrec, no titles or features", bare, self.task, tune), ""]

    def rules(self) -> Iterator[Row]:
        validation = self.validation.sampled(VALIDATION_QUESTIONS)
        for name, rule in simple_rules(self.task, validation, len(self.dataset.item_ids)):
            yield [name, with_error(evaluate(self.task, rule), DIGITS), "", "", ""]

    def implicit(self, trials: int) -> Iterator[Row]:
        from benchmarks.next_item import als

        item_count = len(self.dataset.item_ids)
        # implicit runs threads of its own, which those of BLAS would only get in the way of.
        with threadpool_limits(1, "blas"):
            began = time.perf_counter()
            params = als.tune(self.validation.sampled(VALIDATION_QUESTIONS), item_count, trials)
            model = als.fit(self.task, item_count, params)
            seconds = time.perf_counter() - began
            results = evaluate(self.task, model)
        chosen = f"alpha {params.alpha:.3g}, penalty {params.penalty:.4g}"
        yield ["implicit", with_error(results, DIGITS), params.rank, round(seconds), chosen]

    def sasrec(self, most_epochs: int) -> Iterator[Row]:
        if not find_spec("torch"):
            yield ["SASRec", "skipped", "", "", "needs torch: install the extra `bench-sasrec`"]
            return
        from benchmarks.next_item import sasrec

        item_count = len(self.dataset.item_ids)
        began = time.perf_counter()
        epochs = sasrec.choose_epochs(self.validation, item_count, most_epochs)
        model = sasrec.fit(self.task, item_count, epochs)
        seconds = time.perf_counter() - began
        results = evaluate(self.task, model)
        chosen = f"{epochs} epochs of at most {most_epochs}"
        yield ["SASRec", with_error(results, DIGITS), sasrec.WIDTH, round(seconds), chosen]


def discovery(dataset: Dataset, tune: bool | None) -> Iterator[Row]:
    """The top fives are those of all the users with an event before the cut, asked for at the cut."""
    task = protocols.discovery(dataset.events)
    users = np.unique(task.train.users).tolist()

    def row(name: str, model: Recommender) -> Row:
        commonest = np.bincount([item for ranked in model.recommend(users) for item in ranked[:5]]).max()
        return [name, with_error(evaluate(task, model), DIGITS), round(100 * commonest / len(users))]

    with product.served(dataset, task, tune) as (model, _):
        yield row("whyrec", model)
    for name, half_life in TRENDS.items():
        yield row(name, RuleRecommender(task, Trending(len(dataset.item_ids), half_life)))


def new_items(dataset: Dataset, tune: bool | None, seed: int) -> Iterator[Row]:
    task = protocols.new_items(dataset.events, len(dataset.item_ids), seed)
    yield ["chance", f"{min(1, task.k / len(task.candidates)):.{DIGITS}f}", "", ""]
    yield _product_row("whyrec", replace(dataset, catalogue=dataset.catalogue[["item_id", "title"]]), task, tune)


def noise(dataset: Dataset, tune: bool | None, seed: int) -> Iterator[Row]:
    """Compare meaningless times, then meaningless titles, with neither. Items keep their other features throughout."""
    random = np.random.default_rng(seed)
    if dataset.holdout is None:
        train, holdout = protocols.random_split(dataset.events, seed)
    else:
        train = dataset.events
        holdout = dataset.holdout
    times = invented_times(len(train), random) if train.times is None else random.permutation(train.times)
    titles = random.permutation(dataset.catalogue["title"].to_numpy())
    # The rows are shuffled too, so that the file's order tells nothing of the real times.
    untimed = train.without_times()[random.permutation(len(train))]
    untitled = dataset.catalogue.drop(columns="title")
    cases = {
        "no times, no titles": (untimed, untitled),
        "invented times" if train.times is None else "shuffled times": (untimed.with_times(times), untitled),
        "shuffled titles": (untimed, untitled.assign(title=titles)),
    }
    baseline = None
    for name, (events, catalogue) in cases.items():
        task = protocols.random_holdout(events, holdout)
        results, trained = product.run_product(replace(dataset, catalogue=catalogue), task, tune)
        change = "" if baseline is None else _change(results, baseline)
        yield [name, with_error(results, DIGITS), change, trained.rank, round(trained.seconds)]
        if baseline is None:
            baseline = results


@dataclass(frozen=True)
class JobCost:
    """An untuned job, with its worker's resident memory in MB: before the job, and at most during it."""

    trained: product.Trained
    idle: float
    peak: float


def growth(events: int) -> Iterator[Row]:
    first = None
    for size in events, 10 * events:
        cost = _job_cost(Dataset.generated(size))
        first = first or cost
        seconds = cost.trained.seconds
        timing = f"{seconds:.1f}", f"{seconds / first.trained.seconds:.1f} ×"
        sizes = round(cost.idle), round(cost.peak), f"{(cost.peak - cost.idle) / (first.peak - first.idle):.1f} ×"
        yield [f"{size:,}", cost.trained.rank, *timing, *sizes]


def _job_cost(dataset: Dataset) -> JobCost:
    with product.warm_server() as server, product.connect(server) as client:
        product.import_data(client, dataset, dataset.events)
        (worker,) = (child.pid for child in server.process.children() if "worker" in child.cmdline())
        idle = memory(worker, "VmRSS")
        Path(f"/proc/{worker}/clear_refs").write_text("5")  # Starts the peak anew.
        trained = product.train(client, tune=False)
        return JobCost(trained, idle, memory(worker, "VmHWM"))


def _product_row(name: str, dataset: Dataset, task: Task, tune: bool | None) -> Row:
    results, trained = product.run_product(dataset, task, tune)
    return [name, with_error(results, DIGITS), trained.rank, round(trained.seconds)]


def _change(results: NDArray[np.float64], baseline: NDArray[np.float64]) -> str:
    """Return the change in per cent, with the standard error of the differences on the same questions."""
    return with_error(100 * (results - baseline) / baseline.mean())
