"""SASRec (Kang and McAuley, 2018), trained with a softmax at every position of each user's sequence.

The softmax in place of the paper's one negative is what makes it a strong peer (Klenitskiy and Vasilev, 2023).
"""

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, scaled_dot_product_attention
from torch.nn.utils.rnn import pad_sequence
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from benchmarks.next_item.datasets import Events
from benchmarks.next_item.protocols import Task, evaluate
from solver.numerics.threads import thread_count

WIDTH = 64
LAYERS = 2
HEADS = 2
USERS_PER_QUERY = 256
LEARNING_RATE = 2e-3
AVERAGING = 0.998
"""Lists come from a moving average of the weights, which decays by this at each step."""
EPOCHS_PER_CHECK = 3
PATIENCE = 4
"""The search for the epochs ends after this many checks in a row that bring no gain."""


class Settings(NamedTuple):
    """What differs between short histories and long ones. The lengths and the dropout are the paper's."""

    longest: int
    dropout: float
    positions_per_batch: int
    negatives: int | None
    """Drawn uniformly, and shared by the positions of a batch. None is the full softmax."""

    @classmethod
    def of(cls, events: Events) -> "Settings":
        is_short = len(events) / len(np.unique(events.users)) < 50
        return cls(50, 0.5, 1024, 1024) if is_short else cls(200, 0.2, 2048, None)


class Block(nn.Module):
    """Causal self-attention and a feed-forward layer, each on normalised input and added to it."""

    def __init__(self, dropout: float) -> None:
        super().__init__()
        self.project = nn.Sequential(nn.LayerNorm(WIDTH), nn.Linear(WIDTH, 3 * WIDTH))
        self.merge = nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.Dropout(dropout))
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(WIDTH),
            nn.Linear(WIDTH, 2 * WIDTH),
            nn.GELU(),
            nn.Linear(2 * WIDTH, WIDTH),
            nn.Dropout(dropout),
        )

    def forward(self, states: Tensor) -> Tensor:
        queries, keys, values = self.project(states).unflatten(2, (3, HEADS, -1)).permute(2, 0, 3, 1, 4)
        attended = scaled_dot_product_attention(queries, keys, values, is_causal=True)
        states = states + self.merge(attended.transpose(1, 2).flatten(2))
        return states + self.feed_forward(states)


class Network(nn.Module):
    """Gives the (sequences, length, WIDTH) state after every item of sequences that are padded on the right."""

    def __init__(self, tokens: int, settings: Settings) -> None:
        super().__init__()
        self.item_embedding = nn.Embedding(tokens, WIDTH)
        self.position_embedding = nn.Embedding(settings.longest, WIDTH)
        for embedding in self.item_embedding, self.position_embedding:
            nn.init.normal_(embedding.weight, std=0.02)
        blocks = [Block(settings.dropout) for _ in range(LAYERS)]
        self.layers = nn.Sequential(nn.LayerNorm(WIDTH), nn.Dropout(settings.dropout), *blocks, nn.LayerNorm(WIDTH))

    def forward(self, tokens: Tensor) -> Tensor:
        return self.layers(self.item_embedding(tokens) + self.position_embedding.weight[: tokens.shape[1]])


class SasRecRecommender:
    """A SASRec network with its optimiser and each user's sequence. Item i is token i + 1, since 0 is padding."""

    def __init__(self, task: Task, item_count: int) -> None:
        torch.manual_seed(0)
        torch.set_num_threads(thread_count())
        self._task = task
        self._item_count = item_count
        self._random = np.random.default_rng(0)
        self._settings = Settings.of(task.train)
        self._network = Network(item_count + 1, self._settings)
        self._average = AveragedModel(self._network, multi_avg_fn=get_ema_multi_avg_fn(AVERAGING)).eval()
        self._optimiser = torch.optim.Adam(self._network.parameters(), LEARNING_RATE, betas=(0.9, 0.98), fused=True)
        self._tokens: defaultdict[int, Tensor] = defaultdict(lambda: torch.zeros(0, dtype=torch.long))
        self.observe(task.train)
        # A longer history is cut into pieces from its end, so that no event is lost.
        longest = self._settings.longest
        self._pieces = [
            tokens[max(0, end - longest - 1) : end]
            for tokens in self._tokens.values()
            for end in range(len(tokens), 1, -longest)
        ]

    def observe(self, events: Events) -> None:
        for user, items in events.by_user().items():
            self._tokens[user] = torch.cat([self._tokens[user], torch.tensor(items) + 1])

    def train_epoch(self) -> None:
        for batch in self._batches():
            self._optimiser.zero_grad()
            self._loss(batch).backward()
            self._optimiser.step()
            self._average.update_parameters(self._network)

    @torch.no_grad()
    def recommend(self, users: Sequence[int]) -> list[list[int]]:
        """A user with no history gets an empty list."""
        known = sorted({user for user in users if len(self._tokens[user])}, key=lambda user: len(self._tokens[user]))
        lists = {}
        for start in range(0, len(known), USERS_PER_QUERY):
            group = known[start : start + USERS_PER_QUERY]
            lists.update(zip(group, self._best([self._tokens[user] for user in group]), strict=True))
        return [lists.get(user, []) for user in users]

    def _best(self, histories: list[Tensor]) -> list[list[int]]:
        inputs = pad_sequence([tokens[-self._settings.longest :] for tokens in histories], batch_first=True)
        lengths = (inputs > 0).sum(1)
        states = self._average(inputs)[torch.arange(len(inputs)), lengths - 1]
        scores = states @ self._average.module.item_embedding.weight[1:].T
        if not self._task.repeats:
            seen = pad_sequence(histories, batch_first=True)
            rows, places = seen.nonzero(as_tuple=True)
            scores[rows, seen[rows, places] - 1] = -torch.inf
        return scores.topk(self._task.k).indices.tolist()

    def _batches(self) -> Iterator[Tensor]:
        """Yield sequences of about one length together, so that little of a batch is padding."""
        lengths = np.array([len(piece) for piece in self._pieces])
        order = np.argsort(lengths + self._random.random(len(lengths)))
        batch_numbers = np.cumsum(lengths[order] - 1) // self._settings.positions_per_batch
        batches = np.split(order, np.flatnonzero(np.diff(batch_numbers)) + 1)
        for number in self._random.permutation(len(batches)):
            yield pad_sequence([self._pieces[piece] for piece in batches[number]], batch_first=True)

    def _loss(self, batch: Tensor) -> Tensor:
        inputs = batch[:, :-1]
        has_target = batch[:, 1:] > 0
        targets = batch[:, 1:][has_target]
        states = self._network(inputs)[has_target]
        if self._settings.negatives is None:
            # The product with every item is most of the work, and takes half as long in bfloat16.
            logits = states.bfloat16() @ self._network.item_embedding.weight[1:].bfloat16().T
            return cross_entropy(logits.float(), targets - 1)
        negatives = torch.randperm(self._item_count)[: self._settings.negatives] + 1
        embeddings = self._network.item_embedding(torch.cat([targets, negatives]))
        positive = (states * embeddings[: len(targets)]).sum(1, keepdim=True)
        negative = (states @ embeddings[len(targets) :].T).masked_fill_(targets[:, None] == negatives, -torch.inf)
        return cross_entropy(torch.cat([positive, negative], 1), torch.zeros_like(targets))


def choose_epochs(validation: Task, item_count: int, most: int) -> int:
    """Return the number of epochs after which the validation questions are answered best."""
    model = SasRecRecommender(validation, item_count)
    results: dict[int, float] = {}
    for epoch in range(1, most + 1):
        model.train_epoch()
        if epoch % EPOCHS_PER_CHECK == 0 or epoch == most:
            results[epoch] = evaluate(validation, model).mean()
            print(f"SASRec, epoch {epoch}: {results[epoch]:.4f} on validation", file=sys.stderr)
            if epoch - max(results, key=results.__getitem__) >= PATIENCE * EPOCHS_PER_CHECK:
                break
    return max(results, key=results.__getitem__)


def fit(task: Task, item_count: int, epochs: int) -> SasRecRecommender:
    """Train anew on all of the task's events, those that the epochs were chosen on included."""
    model = SasRecRecommender(task, item_count)
    for _ in range(epochs):
        model.train_epoch()
    return model
