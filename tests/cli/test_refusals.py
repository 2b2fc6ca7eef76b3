"""Bad input gets one line that names the cause, and a status other than 0."""

from pathlib import Path

import pytest

NOT_UTF8 = "caf\udce9"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("import absent.csv", "No such file"),
        (f"import {NOT_UTF8}.csv", "No such file"),
        ("import " + "x" * 300, "too long"),
        ("import folder", "has no file of"),
        ("import good.csv bad.csv", "bad.csv: line 2"),
        ("import good.csv --dataset a/b", "dataset"),
        (f"import good.csv --dataset {NOT_UTF8}", "dataset"),
        (f"import good.csv --column user_id={NOT_UTF8}", "caf"),
        (f"import good.csv --separator {NOT_UTF8[-1]}", "separator"),
        (f"import good.csv --encoding {NOT_UTF8}", "not an encoding"),
        ("import good.csv --column nothing", "FIELD=NAME"),
        ("export users --dataset absent", "absent"),
        (f"export users --dataset {NOT_UTF8}", "dataset"),
        ("export users --output absent/users.csv", "Cannot write absent/users.csv"),
        ("export users --output .", "Is a directory"),
        ("export users --output users.xlsx", "--format"),
        ("export users --k 3", "--k is for recommendations"),
        ("train --dataset absent", "absent"),
        ("train --model magic", "Choose from one-class"),
        (f"train --model {NOT_UTF8}", "Choose from one-class"),
        ("train --set rank", "PARAM=VALUE"),
        ("train --set rank=many", "rank"),
        ("train --set rank=-1", "rank"),
        ("train --set rnak=8", "no such parameter"),
        (f"train --set {NOT_UTF8}=8", "params"),
        (f"train --set loss={NOT_UTF8}", "loss"),
        ("train --set rank={", "not valid JSON"),
        ("train --set rank=" + '{"a":' * 5000, "not valid JSON"),
        ("evaluate --holdout absent.csv", "No such file"),
        ("evaluate --holdout folder", "Is a directory"),
        ("evaluate --holdout header.csv", "no positive interaction"),
        ("recommend ", "USER"),
        ("recommend " + "x" * 300, "USER"),
        (f"recommend {NOT_UTF8}", "USER"),
        ("recommend ann --dataset \x1b[2J", "dataset"),
        ("keys revoke absent", "no key with that id"),
        (f"keys revoke {NOT_UTF8}", "ID"),
        (f"keys create --name {NOT_UTF8}", "--name"),
    ],
    ids=lambda value: ascii(value[:40]),
)
def test_bad_input_gets_one_line_and_changes_nothing(whyrec, tmp_path, arguments, cause):
    Path("folder").mkdir()
    for name, rows in {"good": "newcomer,tea\n", "bad": ",tea\n", "header": ""}.items():
        Path(f"{name}.csv").write_text("user_id,item_id\n" + rows)
    ran = whyrec(*arguments.split(" "))
    assert (ran.status, ran.out) == (1, "")
    assert ran.err.startswith("whyrec: ")
    assert ran.err.removesuffix("\n").isprintable()
    assert cause in ran.err
    assert len(list(tmp_path.iterdir())) == 4
    users = whyrec("export", "users").out
    assert "u1" in users
    assert "newcomer" not in users


@pytest.mark.parametrize(
    ("setting", "value", "cause"),
    [
        ("THREADS", "many", "WHYREC_THREADS"),
        ("DATABASE_URL", "mysql://ann:secret@127.0.0.1/shop", "database URL"),
        ("DATABASE_URL", "sqlite:///text", "not a database"),
        ("DATA_DIR", "text/data", "text/data"),
    ],
)
def test_a_bad_setting_is_named(whyrec, monkeypatch, setting, value, cause):
    Path("text").write_text("This is no database. " * 20)
    monkeypatch.setenv(f"WHYREC_{setting}", value)
    ran = whyrec("recommend", "ann")
    assert (ran.status, ran.err.count("\n")) == (1, 1)
    assert cause in ran.err
    assert "secret" not in ran.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [("recomend ann", "recomend"), ("recommend", "USER"), ("recommend ann --k 0", "--k"), ("export things", "KIND")],
)
def test_a_misuse_points_to_the_help(whyrec, arguments, cause):
    ran = whyrec(*arguments.split())
    assert (ran.status, ran.out) == (2, "")
    assert "--help" in ran.err
    assert cause in ran.err.splitlines()[-1]
