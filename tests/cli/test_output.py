"""What the commands print when all goes well."""

import io
import json
import re
import shlex
from pathlib import Path

import pytest
import typer.main

from whyrec.cli import EXAMPLES, app

COMMANDS = typer.main.get_command(app)


@pytest.mark.parametrize("name", ["whyrec", *COMMANDS.commands])
def test_help_ends_with_examples_that_the_commands_accept(whyrec, name):
    shown = whyrec(*[name][name == "whyrec" :], "--help").out.splitlines()
    assert EXAMPLES[name]
    for example in EXAMPLES[name]:
        assert f"whyrec {example}" in map(str.strip, shown)
        command, words = COMMANDS, shlex.split(example.partition(">")[0])
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context(name, words)


def test_recommendations_are_a_table_of_what_json_gives(whyrec):
    items = json.loads(whyrec("recommend", "u1", "--k", 3, "--json").out)["items"]
    heading, _, *rows = whyrec("recommend", "u1", "--k", 3).out.splitlines()
    assert heading.split() == ["Item", "Title", "Score"]
    assert len(rows) == 3
    assert [re.split(r"\s\s+", row.strip()) for row in rows] == [
        [str(place), item["item_id"], item["title"], f"{item['score']:.4f}"] for place, item in enumerate(items, 1)
    ]
    assert whyrec("recommend", "stranger").out.startswith("Nothing is known of this user")


def test_each_view_of_an_explanation_adds_up_and_is_drawn_to_scale(whyrec):
    text = whyrec("recommend", "u1", "--k", 1, "--explain").out
    score = float(text.splitlines()[0].split()[-1])
    assert len({line.index("│") for line in text.splitlines() if "│" in line}) == 1
    evidence, components = text.partition("Evidence")[2].split("Components")
    for view in (evidence, components):
        assert sum(map(float, re.findall(r"[-+]\d+\.\d{4}", view))) == pytest.approx(score, abs=1e-3)
        drawn = re.findall(r"([-+]\d+\.\d{4}) +(█*)│(█*)", view)
        values, lengths = [float(value) for value, *_ in drawn], [len(right) - len(left) for _, left, right in drawn]
        assert max(lengths) > 5
        assert lengths == pytest.approx([value * max(lengths) / max(values) for value in values], abs=1)


@pytest.mark.parametrize("how", [(), ("--explain",)])
def test_a_title_cannot_steer_the_terminal(whyrec, how):
    text = whyrec("recommend", "u0", *how).out
    assert r"[bold]Tea\x1b[2J\n\u202e" in text
    assert not {"\x1b", "\u202e"} & set(text)


def test_an_import_says_how_it_read_each_column_and_what_it_skipped(whyrec):
    Path("orders.csv").write_text("CustomerID,sku,note\n" + "ann,tea,hi\n" * 1200 + ",jam,\n")
    lines = whyrec("import", "orders.csv", "--skip-bad-rows", "--dataset", "orders").out.splitlines()
    assert lines[0] == "orders.csv: imported 1,200 of 1,201 rows as interactions."
    assert [line.split() for line in lines[3:6]] == [
        ["CustomerID", "user_id", "id", "ann"],
        ["sku", "item_id", "id", "tea", "the", "type", "is", "purchase"],
        ["note", "ignored", "hi"],
    ]
    assert "no user in CustomerID" in lines[6]
    assert "1202" in lines[7]
    assert "no item left" in whyrec("recommend", "ann", "--dataset", "orders").out


def test_a_holdout_takes_the_options_that_its_refusals_name(whyrec):
    best = json.loads(whyrec("recommend", "u1", "--json").out)["items"][0]["item_id"]
    Path("holdout.csv").write_text(f"Who,item_id\nu1,{best}\n,i1\n")
    assert "--column user_id=Who" in whyrec("evaluate", "--holdout", "holdout.csv").err
    ran = whyrec("evaluate", "--holdout", "holdout.csv", "--column", "user_id=Who", "--skip-bad-rows", "--k", 5)
    heading, _, model, popularity = (line.split() for line in ran.out.splitlines())
    assert (heading[0], model[:2], popularity[0]) == ("NDCG@5", ["Model", "1.0000"], "Popularity")
    assert "Skipped 1 row" in ran.err


def test_an_export_replaces_the_file_behind_a_link_and_keeps_it_private(whyrec):
    (target := Path("kept")).touch(0o600)
    (link := Path("users.jsonl")).symlink_to(target)
    assert whyrec("export", "users", "--output", link).status == 0
    assert (link.is_symlink(), target.stat().st_mode & 0o777) == (True, 0o600)
    assert target.read_text() == whyrec("export", "users", "--json").out
    assert json.loads(target.read_text().splitlines()[0])["user_id"] == "u0"


def test_a_key_alone_goes_to_standard_output_and_is_not_listed(whyrec):
    key = whyrec("keys", "create", "--name", "till", "--dataset", "keyed").out.strip()
    listing = whyrec("keys", "list", "--dataset", "keyed").out
    key_id, role, name, _ = listing.splitlines()[2].split()
    assert (key.startswith(f"wr_{key_id}_"), role, name, key in listing) == (True, "read", "till", False)
    assert whyrec("keys", "revoke", key_id, "--dataset", "keyed").status == 0
    assert key_id not in whyrec("keys", "list", "--dataset", "keyed").out


def test_rollback_is_shown_as_holding_until_the_next_training(whyrec):
    Path("events.csv").write_text("user_id,item_id\nann,tea\nann,jam\nbob,tea\ncyd,rye\n")

    def run(*arguments):
        done = whyrec(*arguments, "--dataset", "rolled")
        assert done.status == 0, done.err
        return done.out

    run("import", "events.csv")
    assert "no model yet" in run("models")
    for _ in range(2):
        run("train", "--no-tune")
    assert "A rollback holds it" in run("activate", 1)
    assert re.search(r"^ *1 +one-class .* held *$", run("models"), re.M)
    assert "It is now active" in run("train", "--no-tune")
    assert [model["held"] for model in json.loads(run("models", "--json"))["models"]] == [False] * 3
    assert "no model version 9" in whyrec("activate", 9, "--dataset", "rolled").err


def test_export_has_only_the_records_that_match(whyrec):
    rows = whyrec("export", "interactions", "--where", "user_id=u1").out.splitlines()[1:]
    assert [row.split(",")[0].strip('"') for row in rows] == ["u1"] * 11
    assert "user_id, search" in whyrec("export", "users", "--where", "user=u1").err


def test_an_import_says_how_to_undo_it_and_that_asks_first(whyrec, monkeypatch):
    Path("a.csv").write_text("user_id,item_id\nann,tea\n")
    Path("items.csv").write_text("item_id,title\njam,Jam\n")
    undoing = whyrec("import", "a.csv", "items.csv", "--dataset", "mistaken").out.rpartition("whyrec ")[2].split()
    assert "Give --yes" in whyrec(*undoing).err
    monkeypatch.setattr("sys.stdin", typed := io.StringIO("n\ny\n"))
    typed.isatty = lambda: True
    assert "Nothing was undone" in whyrec(*undoing).err
    assert "a.csv (1 row of interactions), items.csv (1 row of items)" in whyrec(*undoing).out
    assert re.search(f"{undoing[2]} .* undone ", whyrec("imports", "list", "--dataset", "mistaken").out)
    assert whyrec("export", "items", "--json", "--dataset", "mistaken").out == ""
