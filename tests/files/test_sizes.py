"""Records, lines and cells that are too large to parse at once."""

import json
from io import BytesIO, StringIO

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ingest.formats.json_text import read_object
from ingest.report import FileError
from store.domain.errors import TooLargeError
from store.domain.limits import MAX_FILE_VALUES

RECORDS = [{"user_id": f"u{row}", "item_id": ['a"},', "é],", "\\"][row % 3], "rating": row % 5} for row in range(300)]
NAMES = list(RECORDS[0])
WRAPPED = {
    "records": {"count": 3, "meta": {"next": None}, "data": RECORDS, "tags": ["a"]},
    "lists": {name: [record[name] for record in RECORDS] for name in NAMES},
    "columns": {name: {row: record[name] for row, record in enumerate(RECORDS)} for name in NAMES},
    "split": {"columns": NAMES, "index": list(range(300)), "data": [list(record.values()) for record in RECORDS]},
}
HUGE = json.dumps([1] * (MAX_FILE_VALUES + 2))
LINE = '{"item_id": "a"}\n'


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("shape", WRAPPED)
def test_wrapper_that_is_too_large_to_parse_gives_the_same_records(files, monkeypatch, shape, indent):
    for name, value in {"MAX_FILE_VALUES": 50, "BLOCK_CHARACTERS": 500, "_RUN_CHARACTERS": 200}.items():
        monkeypatch.setattr(f"ingest.formats.json_text.{name}", value)
    assert files.read(json.dumps(WRAPPED[shape], indent=indent)) == RECORDS


@pytest.mark.parametrize("text", ['{"data": [{"a": 1}, ', '{"data": [1]', '{"data" [1]}', '{"data": {"a": 1, 2: 3}}'])
def test_wrapper_that_is_broken_or_cut_short_is_refused(text):
    with pytest.raises(FileError, match=r"line 1: .*JSON"):
        read_object(StringIO(text))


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


def test_bad_cell_in_a_sparse_column_is_reported_on_its_own_line(files):
    lines = [json.dumps({"item_id": f"i{row}"} | ({"size": 1e30} if row == 20 else {})) for row in range(30)]
    content = "\n".join([*lines, '{"item_id": "last", "size": 2}'])
    with pytest.raises(FileError, match=r"line 21: size .* 1 bad row"):
        files.read(content)
    assert files.column("features", content, skip_bad_rows=True) == [None] * 29 + [{"size": 2}]


def parquet(**columns):
    file = BytesIO()
    pq.write_table(pa.table(columns), file, store_schema=False)
    return file.getvalue()


def test_text_that_parquet_stores_once_is_copied_to_a_few_rows_at_a_time(files):
    table = files.open(parquet(item_id=list(map(str, range(2000))), blurb=["a" * 10_000] * 2000), ignore=["blurb"])
    sizes = [cells.nbytes for cells in table.text.columns[1].chunks()]
    assert (sum(sizes) > 20_000_000, max(sizes) < 5_000_000, len(files.records(table))) == (True, True, 2000)


def test_parquet_row_with_too_many_values_is_refused(files):
    with pytest.raises(FileError, match="more than 250,000 values"):
        files.read(parquet(item_id=["a"], sizes=[[0] * MAX_FILE_VALUES]))


def test_large_sheet_that_is_all_but_empty_is_refused_as_an_upload(files):
    book = openpyxl.Workbook()
    book.active["A1"] = "user_id"
    book.active["ALL3000"] = "x"
    book.save(file := BytesIO())
    with pytest.raises(TooLargeError, match="spans more than 2,000"):
        files.read(file.getvalue(), in_query=True)
