"""A term that is defined in one place is served, explained, exported and evaluated with no other change."""

import csv
import io
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pytest

from service.recommender.evaluation import evaluate
from solver.models import registry
from solver.scoring.terms import Causes, ShortList
from store.domain.batches import SCHEMAS
from store.domain.kinds import Kind
from tests.support.api import assert_adds_up, ids

POINTS = 100.0


class SequelTerm(NamedTuple):
    scores: ShortList
    signal: str = "sequel"

    def causes(self, items):
        return Causes(self.scores.items - 1, POINTS * (items[:, None] == self.scores.items))


class Sequel:
    """Each item of the history gives points to the one whose id comes next."""

    def __init__(self, trained):
        pass

    def term(self, inputs):
        seen = inputs.user.feedback.items
        return SequelTerm(ShortList(seen + 1, np.full(len(seen), POINTS))) if len(seen) else None


@pytest.fixture(params=["trained", "untrained"])
def shop(api, monkeypatch, request):
    monkeypatch.setattr(registry, "SIGNALS", [*registry.SIGNALS, Sequel])
    api.add_shop().like("ann", "i20")
    if request.param == "trained":
        api.train()
    return api


def test_a_new_term_is_served_explained_exported_and_evaluated(shop):
    """`i21` is of another aisle than `i20`, so nothing else speaks for it."""
    reply = shop.recommend("ann", k=3, explain=True)
    assert ids(reply)[0] == "i21"
    best = reply["items"][0]
    assert_adds_up(best)
    line = best["explanation"]["evidence"][0]
    assert (line["id"], line["contribution"]) == ("i20", pytest.approx(POINTS, abs=2))
    assert best["explanation"]["components"]["personal_match"] == pytest.approx(POINTS, abs=2)
    assert "Item 20" in best["explanation"]["summary"]

    assert shop.post("/recommendations/batch", {"user_ids": ["ann"], "k": 3, "explain": True})["results"] == [reply]
    assert shop.post("/predictions", [{"user_id": "ann", "item_id": "i21"}])["scores"] == [pytest.approx(best["score"])]

    exported = csv.DictReader(io.StringIO(shop.http.get(f"{shop.root}/exports/recommendations?k=1").text))
    assert [row["item_id"] for row in exported if row["user_id"] == "ann"] == ["i21"]

    holdout = pa.Table.from_pylist([{"user_id": "ann", "item_id": "i21"}], SCHEMAS[Kind.INTERACTIONS])
    metrics = evaluate(shop.http.app.state.backend.context(shop.name), holdout, 1, lambda done: None)
    assert (metrics["ndcg"], metrics["popularity"]["ndcg"]) == (1, 0)
