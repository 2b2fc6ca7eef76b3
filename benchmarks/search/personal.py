"""The replay of a shop's later orders, in which each buyer first searches for one word of one item's title."""

import re
from collections.abc import Iterator
from random import Random

import numpy as np

from benchmarks.next_item.datasets import Dataset
from benchmarks.next_item.product import connect, import_data, train, wait_until_served, warm_server
from benchmarks.next_item.protocols import replay
from benchmarks.papers.report import with_error
from benchmarks.search.peer import Bm25

HEADER = "Searched by", "Reciprocal rank", "First", "In the first ten", "Reciprocal rank, if it is new to them"
K = 100


def measure(dataset: Dataset, tune: bool | None) -> Iterator[list[str]]:
    """The item and the word, of three letters or more, are drawn at random. Every earlier event has been posted."""
    task = replay(dataset.events)
    titles = dataset.catalogue.set_index("item_id")["title"].reindex(dataset.item_ids).fillna("").tolist()
    peer = Bm25(titles)
    had = {user: set(items) for user, items in task.train.by_user().items()}
    draw = Random(0)
    ranks: dict[str, list[float]] = {"bm25s": [], "An anonymous visitor": [], "The buyer": []}
    is_new = []
    given = 0
    with warm_server() as server, connect(server) as client:
        import_data(client, dataset, task.train)
        wait_until_served(client, train(client, tune).version)
        for user, answer, observed in task.questions:
            if observed > given:
                client.add_interactions(dataset.table(task.live[given:observed]))
                for buyer, items in task.live[given:observed].by_user().items():
                    had.setdefault(buyer, set()).update(items)
                given = observed
            item = draw.choice(sorted(answer))
            if not (words := re.findall(r"[a-z]{3,}", titles[item].lower())):
                continue
            word = draw.choice(words)
            replies = (client.recommend(user_id, K, query=word) for user_id in (None, dataset.user_ids[user]))
            lists = [[each.item_id for each in reply.items] for reply in replies]
            for own, listed in zip(ranks.values(), [list(dataset.item_ids[peer.search(word, K)]), *lists], strict=True):
                own.append(listed.index(dataset.item_ids[item]) + 1 if dataset.item_ids[item] in listed else np.inf)
            is_new.append(item not in had.get(user, ()))
    for name, own in ranks.items():
        places = np.array(own)
        shares = (f"{np.mean(places <= most):.1%}" for most in (1, 10))
        yield [name, with_error(1 / places, 3), *shares, with_error(1 / places[is_new], 3)]
