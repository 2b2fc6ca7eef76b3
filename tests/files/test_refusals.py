"""Bad rows and bad files get a refusal that names the cause and the line."""

import gzip
import io
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ingest.report import FileError
from store.domain import limits
from store.domain.errors import TooLargeError

CSV = "user_id,item_id,weight,timestamp\nu,i,1,1\n\n"
JSON = '{"user_id": "u", "item_id": "i"}\n\n\n'
ITEMS = "item_id,hidden,size\na,no,1\n\n"
USERS = '{"user_id": "u"}\n\n\n{"user_id": "v", '


def zipped(content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as writer:
        writer.writestr("a.csv", content)
    return archive.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CSV + ",i,1,1", "no user in user_id"),
        (CSV + "u\0,i,1,1", "NUL"),
        (CSV + "u" * 257 + ",i,1,1", "longer than 256"),
        (CSV + "u,i,NaN,1", "weight 'NaN' is not a finite number"),
        (CSV + "u,i,-inf,1", "not a finite number"),
        (CSV + "u,i,1e999,1", r"more than 1e\+15"),
        (CSV + "u,i," + "9" * 400 + ",1", r"more than 1e\+15"),
        (CSV + "u,i,1,2023-02-30", "not a date"),
        (CSV + "u,i,1," + "9" * 30, "not a date"),
        (CSV + "u,i,1,1e400", "not a date"),
        (CSV + "u,i,1,0001-01-01T00:00:00+01:00", "not a date"),
        (CSV + "u,i,1,1,1", "5 cells where the table has 4"),
        (CSV + "u,i", "2 cells where the table has 4"),
        (CSV + 'u,"i,1,1', "quote is opened and not closed"),
        ("user_id,item_id\nZoë,Crème brûlée\n\n".encode() + b"Zo\xeb,i", "bytes that are not utf-8"),
        ("user_id,item_id\nu,i\n\n\ud800x,i".encode("utf-16", "surrogatepass"), "lone surrogate"),
        (JSON + r'{"user_id": "\ud800", "item_id": "i"}', "lone surrogate"),
        (JSON + r'{"user_id": "a\u0000", "item_id": "i"}', "NUL"),
        (JSON + '{"user_id": NaN, "item_id": "i"}', "no user"),
        (JSON + '{"user_id": 1e20, "item_id": "i"}', "lost its last digits"),
        (JSON + '{"user_id": ["a"], "item_id": "i"}', "not an id"),
        (JSON + '{"user_id": "u", "item_id": "i", "rating": NaN}', "rating 'NaN' is not a finite number"),
        (JSON + '{"user_id": ' + "9" * 5000 + "}", "number is too long"),
        (JSON + '{"user_id": "u", ', "not valid JSON"),
        (JSON + "[" * 100_000, "nested too deeply"),
        (JSON + "7", "not a JSON object"),
        (ITEMS + "b,maybe,1", "not true or false"),
        (ITEMS + "b,no,1e300", r"more than 1e\+15"),
        (ITEMS + "b,no,inf", "not a finite number"),
        (USERS + '"features": {"a": "' + "x" * 10_001 + '"}}', "at most 10000 characters"),
        (USERS + '"features": {"a": NaN}}', "'a': a number must be finite"),
        (USERS + r'"features": {"a": "\udc00"}}', "lone surrogate"),
        (USERS + '"features": {"a": {"b": 1}}}', "a feature is a string"),
        (USERS + '"vector": [0.5, NaN]}', "must be finite"),
        (USERS + r'"tags": ["a\u0000"]}', "NUL"),
        ("user_id,friend_id\na,b\n\nc,c", "joined to itself"),
        ("user_id,friend_id,weight\na,b,1\n\nc,d,0", "not above 0"),
    ],
    ids=lambda value: ascii(value[-25:]),
)
def test_a_bad_row_is_refused_by_line_or_skipped_on_request(files, content, cause):
    with pytest.raises(FileError, match=f"^upload: line 4: [^;]*{cause}.*--skip-bad-rows"):
        files.read(content)
    table = files.open(content, skip_bad_rows=True)
    assert len(files.records(table)) == 1
    assert [error.line for error in table.tracker.errors] == [4]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_line_numbers_count_titles_blank_lines_and_breaks_inside_cells(files, small_blocks, end):
    lines = ["Report", "", "item_id,title", *(line for row in range(100) for line in (f'{row},"a', 'b"', "")), ",x"]
    with pytest.raises(FileError, match=f"line {len(lines)}: no item"):
        files.read(end.join(lines))


def test_a_json_array_gives_lines_or_else_record_numbers(files):
    with pytest.raises(FileError, match="line 3: no user"):
        files.read('[\n{"user_id": "u"},\n{"user_id": null}\n]')
    with pytest.raises(FileError, match="record 2: no user"):
        files.read('[{"user_id": "u"}, {"user_id": null}]')


def test_a_sheet_gives_its_own_row_numbers(files):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for place, value in {"C3": "user_id", "D3": "item_id", "C4": "u", "D4": "i", "D6": "i"}.items():
        book.active[place] = value
    book.save(file)
    with pytest.raises(FileError, match="row 6: no user"):
        files.read(file.getvalue())


def test_every_bad_row_is_counted_but_only_the_first_are_listed(files, small_blocks):
    table = files.open("user_id,item_id\n" + ",i\nu,\n" * 500, skip_bad_rows=True)
    assert files.records(table) == []
    assert [error.line for error in table.tracker.errors] == list(range(2, 102))
    assert table.warnings() == ["Skipped 500 rows: no user in user_id.", "Skipped 500 rows: no item in item_id."]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (bytes(range(256)) * 4, "not a table"),
        (b"%PDF-1.7", "PDF"),
        (b"<!DOCTYPE html>", "web page"),
        (gzip.compress(CSV.encode() * 50)[:-12], "cut short"),
        (zipped(CSV)[:-30], "cut short"),
        (b"PAR1\x15\x04" + bytes(100), "cut short"),
        (b'[{"user_id": "u"},', "not closed"),
        (b'[\n{"user_id": "u"},\n{"user_id": u}]', "line 3: not valid JSON"),
        (b"item_id,a\0\n1,2", "cannot name a feature"),
        (rb'{"item_id": 1, "\ud800": 2}', "cannot name a feature"),
        (b"item_id" + b",a" * 3000, "more than 2,000 columns"),
    ],
    ids=lambda value: ascii(value[-20:]),
)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(files, content, cause):
    with pytest.raises(FileError, match=cause):
        files.read(content)


@pytest.mark.parametrize("pack", [zipped, gzip.compress, lambda content: zipped(gzip.compress(content))])
def test_a_file_that_unpacks_past_the_limit_is_refused(files, monkeypatch, pack):
    monkeypatch.setattr(limits, "FREELY_UNPACKED_BYTES", 2**20)
    assert len(files.read(pack(b"user_id,item_id\n" + b"u,i\n" * 1000))) == 1000
    with pytest.raises(TooLargeError, match="unpacks to more than 1 MiB"):
        files.read(pack(b"user_id,item_id\n" + b"u,i\n" * 2**19))


def test_parquet_that_repeats_one_value_past_the_limit_is_refused(files, monkeypatch):
    monkeypatch.setattr(limits, "FREELY_UNPACKED_BYTES", 2**20)
    file = io.BytesIO()
    pq.write_table(pa.table({"user_id": ["u" * 200] * 50_000}), file)
    with pytest.raises(TooLargeError, match="unpacks"):
        files.read(file.getvalue())


def test_a_sheet_with_two_far_corners_is_refused_before_it_is_loaded(files):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD9000"] = "user_id", "x"
    book.save(file)
    with pytest.raises(TooLargeError, match="spans more than"):
        files.read(file.getvalue())


def test_an_endless_line_is_refused(files, small_blocks, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE_LENGTH", 1000)
    with pytest.raises(FileError, match="longer than 1,000 characters"):
        files.read("user_id,item_id\n" + "u" * 5000)
