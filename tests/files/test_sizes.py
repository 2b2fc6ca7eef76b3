"""Records, lines and cells that are too large to parse at once."""

import json
from io import StringIO

import pytest

from store.files.formats.json_text import spool_object
from store.files.formats.raw_table import MOST_VALUES
from store.files.report import FileError

RECORDS = [{"user_id": f"u{row}", "item_id": ['a"},', "é],", "\\"][row % 3], "rating": row % 5} for row in range(300)]
NAMES = list(RECORDS[0])
WRAPPED = {
    "records": {"count": 3, "meta": {"next": None}, "data": RECORDS, "tags": ["a"]},
    "lists": {name: [record[name] for record in RECORDS] for name in NAMES},
    "columns": {name: {row: record[name] for row, record in enumerate(RECORDS)} for name in NAMES},
    "split": {"columns": NAMES, "index": list(range(300)), "data": [list(record.values()) for record in RECORDS]},
}
HUGE = json.dumps([1] * (MOST_VALUES + 2))
LINE = '{"item_id": "a"}\n'


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("shape", WRAPPED)
def test_wrapper_that_is_too_large_to_parse_gives_the_same_records(files, monkeypatch, shape, indent):
    for name, value in {"MOST_VALUES": 50, "BLOCK_CHARACTERS": 500, "_RUN_CHARACTERS": 200}.items():
        monkeypatch.setattr(f"store.files.formats.json_text.{name}", value)
    assert files.read(json.dumps(WRAPPED[shape], indent=indent)) == RECORDS


@pytest.mark.parametrize("text", ['{"data": [{"a": 1}, ', '{"data": [1]', '{"data" [1]}', '{"data": {"a": 1, 2: 3}}'])
def test_wrapper_that_is_broken_or_cut_short_is_refused(text):
    with pytest.raises(FileError, match=r"line 1: .*JSON"):
        spool_object(StringIO(text))


@pytest.mark.parametrize(
    "content",
    [f'{LINE * 2}{{"item_id": "b", "tags": {HUGE}}}\n', f'item_id,tags\na,\nb,"{HUGE}"\n'],
    ids=["record", "cell"],
)
def test_row_with_too_many_values_is_a_bad_row(files, content):
    with pytest.raises(FileError, match=r"line 3: .* holds more than 250,000 values"):
        files.read(content)
    assert set(files.column("item_id", content, skip_bad_rows=True)) == {"a"}


@pytest.mark.parametrize(
    "content", [f'[{LINE},\n{{"item_id": "b", "tags": {HUGE}}}]', f"item_id,tags\na,\n{HUGE}\n"], ids=["array", "line"]
)
def test_file_that_cannot_be_read_past_such_a_row_is_refused(files, content):
    with pytest.raises(FileError, match=r"line 3.* holds more than 250,000 values"):
        files.read(content, skip_bad_rows=True)


def test_records_that_share_few_fields_keep_their_own(files):
    records = [{"item_id": f"i{row}", f"f{row % 30}": row} for row in range(60)]
    wanted = [{f"f{row % 30}": row} for row in range(60)]
    assert files.column("features", json.dumps(records)) == wanted
