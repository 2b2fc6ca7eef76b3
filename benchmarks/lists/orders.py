"""`bought-together` and `buy-again` on a replay of orders, through the HTTP API, beside the counts a shop would use.

whyrec is trained with default settings on the events before the cut, and is asked about each later order just before it
is placed. It and the counts have by then been given every earlier event. The strategies were designed with
`--before-cut`, which leaves the later orders unseen.
"""

import random
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

import numpy as np

from benchmarks.next_item.datasets import Dataset, Events
from benchmarks.next_item.product import ServedModel, connect, import_data, train, wait_until_served, warm_server
from benchmarks.next_item.protocols import Task, ndcg
from benchmarks.papers.report import with_error

K = 10
CART = "The rest of the order"
ONE_ITEM = "One other item of it"
AGAIN = "The next order"
Results = dict[str, dict[str, list[float]]]
"""By model and then by question, the measure of each answer."""


class Counts:
    """How many orders held each item and each pair of items, and how many of each user's held each item."""

    def __init__(self, items: int) -> None:
        self._pairs = np.zeros((items, items), np.int32)
        self._own: defaultdict[int, Counter[int]] = defaultdict(Counter)
        self._last: dict[tuple[int, int], int] = {}

    def observe(self, events: Events) -> None:
        orders: defaultdict[tuple[int, int], set[int]] = defaultdict(set)
        for user, time, item in zip(events.users.tolist(), events.times.tolist(), events.items.tolist(), strict=True):
            orders[user, time].add(item)
            self._last[user, item] = time
        for (user, _), items in orders.items():
            self._pairs[np.ix_(list(items), list(items))] += 1
            self._own[user].update(items)

    def bestsellers(self, cart: Sequence[int]) -> list[int]:
        return _best(self._pairs.diagonal().astype(float), cart)

    def co_occurring(self, cart: Sequence[int]) -> list[int]:
        """Ties go to the bestseller."""
        return _best(self._pairs[list(cart)].sum(axis=0) + 1e-6 * self._pairs.diagonal(), cart)

    def most_frequent(self, user: int) -> list[int]:
        """Ties go to the item bought last, and then to the bestseller."""
        own = self._own[user]
        return sorted(own, key=lambda item: (-own[item], -self._last[user, item], -self._pairs[item, item]))[:K]


def _best(scores: np.ndarray, cart: Sequence[int]) -> list[int]:
    scores[list(cart)] = -np.inf
    return np.argsort(-scores, kind="stable")[:K].tolist()


def measure(dataset: Dataset, task: Task, tune: bool | None) -> Results:
    """Ask about each order just before it is placed. Every model has by then been given all earlier events."""
    results: Results = defaultdict(lambda: defaultdict(list))
    counts = Counts(len(dataset.item_ids))
    counts.observe(task.train)
    numbers = {item_id: item for item, item_id in enumerate(dataset.item_ids)}
    draw = random.Random(0)
    with ExitStack() as stack:
        server = stack.enter_context(warm_server())
        client = stack.enter_context(connect(server))
        import_data(client, dataset, task.train)
        version = train(client, tune).version
        wait_until_served(client, version)
        served = ServedModel(client, dataset, task, version)

        def listed(user_id: str | None = None, **fields: object) -> list[int]:
            return [numbers[item.item_id] for item in client.recommend(user_id, K, **fields).items]

        observed = 0
        for question in task.questions:
            if question.observed > observed:
                for model in (counts, served):
                    model.observe(task.live[observed : question.observed])
                observed = question.observed
            withheld, *others = draw.sample(sorted(question.answer), len(question.answer))
            for name, cart in ((CART, others), (ONE_ITEM, others[:1])) if others else ():
                lists = {
                    "Bestsellers": counts.bestsellers(cart),
                    "Co-occurrence counts": counts.co_occurring(cart),
                    "`bought-together`": listed(strategy="bought-together", item_ids=dataset.item_ids[cart][:500]),
                }
                for model_name, items in lists.items():
                    results[model_name][name].append(withheld in items)
            if frequent := counts.most_frequent(question.user):
                again = listed(dataset.user_ids[question.user], strategy="buy-again")
                results["Most frequent items"][AGAIN].append(ndcg(frequent, question.answer, K))
                results["`buy-again`"][AGAIN].append(ndcg(again, question.answer, K))
    return results


def tables(results: Results) -> dict[str, tuple[list[str], list[list[str]]]]:
    """Return each table's header and rows, by its title."""
    together = list(_rows(results, [CART, ONE_ITEM], "Co-occurrence counts", "`bought-together`"))
    again = list(_rows(results, [AGAIN], "Most frequent items", "`buy-again`"))
    orders = len(results["Bestsellers"][CART])
    returning = len(results["`buy-again`"][AGAIN])
    return {
        f"An order's withheld item in the top {K}: {orders:,} orders": (["Given", CART, ONE_ITEM], together),
        f"NDCG@{K}: {returning:,} orders of returning customers": (["", AGAIN], again),
    }


def _rows(results: Results, questions: Sequence[str], rival: str, ours: str) -> Iterator[list[str]]:
    for name, answers in results.items():
        if questions[0] in answers:
            yield [name, *(with_error(answers[question], 3) for question in questions)]
    leads = (np.subtract(results[ours][question], results[rival][question], dtype=float) for question in questions)
    yield ["Lead, order by order", *(with_error(lead, 3) for lead in leads)]
