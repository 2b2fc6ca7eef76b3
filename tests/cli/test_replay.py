"""`whyrec evaluate --replay`."""

import json
import sqlite3
from contextlib import closing

import pytest

from store.domain.kinds import Kind
from store.domain.records import Interaction
from store.domain.settings import Settings
from store.sql.schema import open_database
from store.writing.writes import write_records
from tests.support import funnel, shop

REPLAY = "evaluate", "--replay", "--dataset"
EVENTS = shop.timed_events(visits=250)


@pytest.fixture(scope="module", autouse=True)
def datasets(deployment):
    with closing(open_database(Settings(**deployment.settings))) as db:
        for name, events in {"timed": EVENTS, "short": EVENTS[:40]}.items():
            write_records(db, name, Kind.INTERACTIONS, [Interaction(**event) for event in events])


def dump(deployment):
    with closing(sqlite3.connect(deployment.settings["data_dir"] / "whyrec.db")) as connection:
        return list(connection.iterdump())


def test_the_last_tenth_is_replayed_beside_the_rules_and_nothing_is_changed(whyrec, deployment):
    before = dump(deployment)
    ran = whyrec(*REPLAY, "timed", "--json")
    replay = json.loads(ran.out)
    assert (ran.status, replay["share"], replay["k"], replay["moments"]) == (0, 0.1, 10, len(EVENTS) // 10)
    assert list(replay["rules"]) == ["popularity", "trending", "own_items"]
    assert replay["ndcg"] > 2 * max(replay["rules"].values()) > 0
    assert dump(deployment) == before


def test_share_and_k_are_obeyed_and_the_table_shows_what_json_gives(whyrec):
    arguments = *REPLAY, "timed", "--share", 0.25, "--k", 1
    replay = json.loads(whyrec(*arguments, "--json").out)
    assert (replay["share"], replay["k"], replay["moments"]) == (0.25, 1, len(EVENTS) // 4)
    hits = replay["ndcg"] * replay["moments"]
    assert hits == pytest.approx(round(hits)), "A list of one is right or wrong."

    sentence, heading, _, *rows, _ = whyrec(*arguments).out.splitlines()
    assert "250 moments" in sentence
    assert heading.strip() == "NDCG@1"
    assert [row.split()[0] for row in rows] == ["whyrec", "Popularity", "Trending", "Own"]
    figures = [replay["ndcg"], *replay["rules"].values()]
    assert [float(row.split()[-1]) for row in rows] == pytest.approx(figures, abs=6e-5)


def test_purchases_are_replayed_beside_their_own_rules_and_revenue_needs_prices(whyrec, tmp_path):
    (tmp_path / "funnel.jsonl").write_text("\n".join(map(json.dumps, funnel.events())))
    assert whyrec("import", "funnel.jsonl", "--dataset", "funnel").status == 0

    sentence, _, _, *rows, _ = whyrec(*REPLAY, "funnel", "--goal", "purchase").out.splitlines()
    figures = {row.rsplit(maxsplit=1)[0].strip(): float(row.split()[-1]) for row in rows}
    assert sentence.startswith("What was bought within a week")
    assert figures["whyrec"] > 0.9 * figures["Own carts and views"] > 2 * figures["Bestsellers"]
    assert "no item has a number above 0 as its price" in whyrec(*REPLAY, "funnel", "--goal", "revenue").err


def test_a_file_without_times_cannot_be_replayed(whyrec, tmp_path):
    rows = "".join(f"{event['user_id']},{event['item_id']}\n" for event in EVENTS)
    (tmp_path / "untimed.csv").write_text("user_id,item_id\n" + rows)
    assert whyrec("import", "untimed.csv", "--dataset", "untimed").status == 0
    ran = whyrec(*REPLAY, "untimed")
    assert (ran.status, ran.out, ran.err.count("\n")) == (1, "", 1)
    assert "needs times" in ran.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--replay --dataset short", "needs 30 visits among the later ones"),
        ("--replay --dataset timed --share 0.01", "Change --share"),
        ("--replay --dataset default", "0 to learn from"),
        ("--replay --dataset absent", "absent"),
        ("--replay --holdout later.csv", "either --holdout FILE or --replay"),
        ("--k 5", "either --holdout FILE or --replay"),
        ("--holdout later.csv --share 0.2", "--share goes with --replay"),
        ("--replay --dataset default --goal purchase", "no event is a purchase"),
        ("--holdout later.csv --goal purchase", "--goal goes with --replay"),
        ("--replay --separator ;", "no option about a file"),
    ],
)
def test_a_refusal_is_one_line_that_names_the_cause(whyrec, arguments, cause):
    ran = whyrec("evaluate", *arguments.split())
    assert (ran.status, ran.out, ran.err.count("\n")) == (1, "", 1)
    assert cause in ran.err


@pytest.mark.parametrize("share", ["0", "1", "nan"])
def test_a_share_outside_its_range_is_refused(whyrec, share):
    ran = whyrec(*REPLAY, "timed", "--share", share)
    assert ran.status in (1, 2)
    assert "--share" in ran.err
