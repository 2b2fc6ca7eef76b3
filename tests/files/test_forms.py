"""Every form of a file gives the same records as its clean twin."""

import bz2
import codecs
import csv
import gzip
import io
import json
import lzma
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ingest.report import FileError
from store.domain.kinds import Kind

EDGES = [["source", "target", "weight"], ["007", "7", 0.5], ["NA", "a/b", 2], ["Zoë", "7", 1]]
EDGE_RECORDS = [dict(zip(EDGES[0], row, strict=True)) for row in EDGES[1:]]
SAMPLES = {
    Kind.INTERACTIONS: (
        [
            ["user_id", "item_id", "type", "rating", "timestamp"],
            ["007", "a/b", "view", 4.5, 1_700_000_000],
            ["NA", "12345678901234567890", "buy", 3, 1_700_000_060],
            ["Zoë", "7", "view", None, 1_700_000_120],
        ],
        [
            {"user_id": "007", "item_id": "a/b", "type": "view", "rating": 4.5, "timestamp": 1_700_000_000 * 10**6},
            {
                "user_id": "NA",
                "item_id": "12345678901234567890",
                "type": "buy",
                "rating": 3,
                "timestamp": 1_700_000_060 * 10**6,
            },
            {"user_id": "Zoë", "item_id": "7", "type": "view", "timestamp": 1_700_000_120 * 10**6},
        ],
    ),
    Kind.USERS: (
        [
            ["user_id", "age", "area", "paying"],
            ["007", 31, "02139", True],
            ["NA", None, "10115", False],
            ["Zoë", 4.5, None, None],
        ],
        [
            {"user_id": "007", "features": {"age": 31, "area": "02139", "paying": True}},
            {"user_id": "NA", "features": {"area": "10115", "paying": False}},
            {"user_id": "Zoë", "features": {"age": 4.5}},
        ],
    ),
    Kind.ITEMS: (
        [
            ["item_id", "title", "genres", "year"],
            ["1", 'Amélie, or "the fate"; a film', "Comedy|Romance", 2001],
            ["02", "1984", "Drama", None],
            ["a/b", None, None, 1999],
        ],
        [
            {
                "item_id": "1",
                "title": 'Amélie, or "the fate"; a film',
                "features": {"genres": ["Comedy", "Romance"], "year": 2001},
            },
            {"item_id": "02", "title": "1984", "features": {"genres": ["Drama"]}},
            {"item_id": "a/b", "features": {"year": 1999}},
        ],
    ),
    Kind.USER_EDGES: (EDGES, EDGE_RECORDS),
    Kind.ITEM_EDGES: (EDGES, EDGE_RECORDS),
}


def delimited(rows, separator=",", end="\n", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=end, **dialect).writerows(rows)
    return text.getvalue()


def changed(rows, change):
    return [rows[0], *([change(cell) for cell in row] for row in rows[1:])]


def objects(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


def zipped(**members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as writer:
        for name, content in members.items():
            writer.writestr(name, content)
    return archive.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def parquet(table):
    file = io.BytesIO()
    pq.write_table(table, file)
    return file.getvalue()


def frame(rows):
    return pd.DataFrame(objects(rows))


FORMS = {
    "clean": delimited,
    "tabs": lambda rows: delimited(rows, "\t"),
    "semicolons": lambda rows: delimited(rows, ";"),
    "pipes": lambda rows: delimited(rows, "|"),
    "spaces": lambda rows: delimited(rows, " ", quoting=csv.QUOTE_NONNUMERIC),
    "colons": lambda rows: "".join("::".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows),
    "space after separator": lambda rows: delimited(rows, "\x1f", quoting=csv.QUOTE_NONNUMERIC).replace("\x1f", ", "),
    "all quoted": lambda rows: delimited(rows, quoting=csv.QUOTE_ALL),
    "backslash escapes": lambda rows: delimited(rows, doublequote=False, escapechar="\\"),
    "crlf": lambda rows: delimited(rows, end="\r\n"),
    "cr": lambda rows: delimited(rows, end="\r"),
    "no last line end": lambda rows: delimited(rows).rstrip(),
    "blank rows": lambda rows: "\n" + delimited([*rows[:2], [], [" "], [""] * len(rows[0]), *rows[2:], []]),
    "title": lambda rows: delimited([["Customer and product report, March"], ["Exported", "2024-03-01"], [], *rows]),
    "padded title": lambda rows: delimited([["Users"] + [""] * (len(rows[0]) - 1), *rows], ";"),
    "declared separator": lambda rows: "sep=;\r\n" + delimited(rows, ";", "\r\n"),
    "header twice": lambda rows: delimited([*rows[:2], rows[0], *rows[2:]]),
    "trailing separator": lambda rows: delimited([[*row, ""] for row in rows]),
    "columns reversed": lambda rows: delimited([row[::-1] for row in rows]),
    "decimal commas": lambda rows: delimited(
        changed(rows, lambda cell: str(cell).replace(".", ",") if type(cell) is float else cell), ";"
    ),
    "NULL for gaps": lambda rows: delimited(changed(rows, lambda cell: "NULL" if cell is None else cell)),
    "utf-8 with mark": lambda rows: delimited(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: delimited(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16-be with mark": lambda rows: codecs.BOM_UTF16_BE + delimited(rows).encode("utf-16-be"),
    "utf-16-le unmarked": lambda rows: delimited(rows).encode("utf-16-le"),
    "utf-32": lambda rows: delimited(rows).encode("utf-32"),
    "cp1252": lambda rows: delimited(rows).encode("cp1252"),
    "gzip": lambda rows: gzip.compress(delimited(rows).encode()),
    "bzip2": lambda rows: bz2.compress(delimited(rows).encode()),
    "xz": lambda rows: lzma.compress(delimited(rows).encode()),
    "zip from a Mac": lambda rows: zipped(
        **{"d/a.csv": delimited(rows), "__MACOSX/d/._a.csv": "x", "d/README.txt": "x"}
    ),
    "json": lambda rows: json.dumps(objects(rows)),
    "indented json": lambda rows: json.dumps(objects(rows), indent=2).encode("utf-16"),
    "wrapped json": lambda rows: json.dumps({"count": 3, "data": objects(rows)}, indent=1),
    "json of strings": lambda rows: json.dumps(list(csv.DictReader(io.StringIO(delimited(rows))))),
    "json of arrays": json.dumps,
    "json by column": lambda rows: frame(rows).to_json(),
    "json split": lambda rows: frame(rows).to_json(orient="split"),
    "json lines": lambda rows: "".join(json.dumps(record) + "\n" for record in objects(rows)),
    "json lines with no nulls": lambda rows: "\r\n\r\n".join(
        json.dumps({name: value for name, value in record.items() if value is not None}) for record in objects(rows)
    ),
    "pandas csv with its index": lambda rows: frame(rows).to_csv(),
    "parquet": lambda rows: parquet(pa.Table.from_pylist(objects(rows))),
    "pandas parquet": lambda rows: frame(rows).set_axis([5, 9, 6]).to_parquet(),
    "zipped parquet": lambda rows: zipped(part=frame(rows).to_parquet()),
    "xlsx": lambda rows: workbook(data=rows),
    "xlsx with a title and notes": lambda rows: workbook(
        notes=[["Read me"]], data=[[], ["Report"], *([None, *row] for row in rows)]
    ),
}


@pytest.mark.parametrize("kind", list(Kind))
@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_records_of_its_clean_twin(files, form, kind):
    rows, records = SAMPLES[kind]
    table = files.open(FORMS[form](rows), kind=kind if rows is EDGES else None)
    assert (table.kind, files.records(table)) == (kind, records)


@pytest.mark.parametrize("kind", [Kind.INTERACTIONS, Kind.USER_EDGES])
@pytest.mark.parametrize("form", ["clean", "tabs", "spaces", "colons", "decimal commas", "utf-16", "xlsx"])
def test_a_file_with_no_header_is_read_by_position(files, form, kind):
    rows, records = SAMPLES[kind]
    content = FORMS[form]([*rows[1:2], *rows[1:]] if form != "decimal commas" else [[], *rows[1:2], *rows[1:]])
    assert files.read(content, kind=kind) == [records[0], *records]


@pytest.mark.parametrize(
    ("encoding", "titles"),
    [
        ("cp1252", ["Amélie"]),
        ("cp1252", ["£5 off", "L’été", "Señor Müller"]),
        ("cp1252", ["Crème brûlée", "Piña colada", "São Paulo", "città"]),
        ("cp1250", ["Příliš", "žluťoučký kůň", "Dvořák", "český"]),
        ("cp1250", ["Żółta koszulka", "Książka kucharska"]),
        ("cp1251", ["Война и мир"]),
        ("cp1253", ["Αθήνα", "Θεσσαλονίκη"]),
        ("cp1254", ["İstanbul", "ışık", "Doğan", "şeker"]),
        ("big5", ["紅樓夢", "西遊記", "三國演義"]),
        ("cp949", ["서울"]),
        ("cp932", ["商品", "となりのトトロ"]),
        ("gbk", ["红楼梦", "西游记", "三国演义", "水浒传"]),
        ("cp949", ["기생충", "올드보이", "살인의 추억", "부산행", "아가씨"]),
    ],
)
def test_a_code_page_is_told_from_a_few_cells_far_into_the_file(files, encoding, titles):
    rows = [["item_id", "title"], *enumerate(["plain"] * 2000 + titles)]
    table = files.open(delimited(rows).encode(encoding))
    assert [record["title"] for record in files.records(table)[2000:]] == titles
    assert "--encoding" in table.warnings()[0]


def test_known_words_within_padded_names_do_not_make_the_space_a_separator(files):
    records = files.read(
        "Item , Product Name , Product URL , SKU Code Type\na , b c , d e , f g h\n", columns=["item_id=1"]
    )
    assert records == [{"item_id": "a", "title": "b c", "features": {"Product URL": "d e", "SKU Code Type": "f g h"}}]


def test_a_guess_shows_what_it_read_and_names_the_option_that_corrects_it(files):
    encoding, titles = "gbk", ["从杠霍把从杠"]
    content = delimited([["item_id", "title"], *enumerate(["plain"] * 2000 + titles)]).encode(encoding)
    table = files.open(content)
    read = files.records(table)[2000]["title"]
    assert f"read as {table.raw.encoding}, as in {read!r}. If that looks wrong, give --encoding" in table.warnings()[0]
    assert files.column("title", content, encoding=encoding)[2000:] == titles


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32", "cp932"])
@pytest.mark.parametrize("shift", range(4))
def test_an_encoding_is_told_wherever_the_sample_ends(files, monkeypatch, encoding, shift):
    monkeypatch.setattr("ingest.formats.text._BLOCK", 1024)
    titles = ["x" * (shift + 1), *["となりのトトロ、千と千尋の神隠し"] * 100]
    assert files.column("title", delimited([["item_id", "title"], *enumerate(titles)]).encode(encoding)) == titles


@pytest.mark.parametrize("title", ["ÄÖÜ", "™®©", "№5"])
def test_utf_8_is_never_taken_for_a_code_page(files, title):
    table = files.open(f"item_id,title\n1,{title}\n")
    assert (files.records(table)[0]["title"], table.raw.encoding, table.warnings()) == (title, "utf-8", [])


def test_a_title_is_passed_over_above_a_table_with_no_header(files):
    table = files.open("Ratings\nExported by,Ann\n\n1,2,3\n4,5,4\n", kind=Kind.INTERACTIONS)
    assert [record["user_id"] for record in files.records(table)] == ["1", "4"]
    assert table.warnings()[0] == "Passed over 2 lines above the table."


def test_typed_values_keep_their_meaning(files):
    moment = datetime(2024, 3, 1, 12, 30)
    table = pa.table(
        {
            "user_id": pa.array([2**63 - 1]),
            "item_id": pa.array([123456789012.0]),
            "type": pa.array(["buy"]).dictionary_encode(),
            "rating": pa.array([0.1], pa.float32()),
            "timestamp": pa.array([moment], pa.timestamp("ns", "Asia/Tokyo")),
        }
    )
    expected = {"item_id": "123456789012", "type": "buy", "rating": 0.1, "timestamp": 1_709_296_200 * 10**6}
    assert files.read(parquet(table)) == [expected | {"user_id": "9223372036854775807"}]
    sheet = [table.column_names, [999999999999999, 123456789012, "buy", 0.1, moment]]
    assert files.read(workbook(data=sheet)) == [expected | {"user_id": "999999999999999"}]
    assert files.column("user_id", '{"user_id": 123456789012345678901234567890}') == ["123456789012345678901234567890"]


def test_nested_records_are_read_alike_from_json_and_parquet(files):
    record = {"sku": "a", "tags": ["x", "y"], "vector": [0.5, 1.0], "size": {"width": 2}, "features": {"new": True}}
    features = {"tags": ["x", "y"], "vector": [0.5, 1.0], "size.width": 2, "new": True}
    for content in (json.dumps(record), parquet(pa.Table.from_pylist([record]))):
        assert files.read(content) == [{"item_id": "a", "features": features}]


def test_quotes_that_are_part_of_the_text_swallow_no_rows(files):
    content = 'item_id\ttitle\n1\t"Weird Al" Yankovic\n2\t"Unclosed\n3\t12" single\n4\t"two\nlines"\n'
    assert files.column("title", content) == ['"Weird Al" Yankovic', '"Unclosed', '12" single', "two\nlines"]


@pytest.mark.parametrize("pack", [zipped, workbook])
def test_one_of_several_tables_is_chosen_by_kind_or_by_name(files, pack):
    tables = {"movies": [["movieId"], ["m"]], "ratings": [["userId", "movieId"], ["u", "m"]]}
    content = pack(**(tables if pack is workbook else {name: delimited(rows) for name, rows in tables.items()}))
    with pytest.raises(FileError, match=r"movies, ratings.*--part movies"):
        files.read(content)
    assert files.read(content, part="movies") == [{"item_id": "m"}]
    assert files.read(content, kind=Kind.INTERACTIONS) == [{"user_id": "u", "item_id": "m"}]
