"""Seeded properties of the reader and the writers."""

import csv
import gzip
import io
import json
from contextlib import suppress

import orjson
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ingest.imports import check_table
from ingest.options import ExportFormat
from ingest.writer import write_file
from store.domain.batches import SCHEMAS
from store.domain.errors import InvalidError, TooLargeError
from store.domain.kinds import Kind
from store.domain.records import Edge, Interaction, Item, User

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)

AWKWARD = [
    "=1+1",
    "+",
    "-",
    "@a",
    "'",
    " ",
    "\t",
    "\r",
    "\n",
    '"',
    ",",
    ";",
    "|",
    "::",
    "NULL",
    "NA",
    "\\N",
    "1.0",
    "007",
]
AWKWARD += [
    "1.5e+20",
    "user_id",
    "item_id",
    "Total",
    "商品",
    "\xa0",
    "\u2003",
    "\ufeff",
    "\x1a",
    "\x01\x02\x03",
    "[1]",
    "{",
    "#",
    "sep=;",
]
CHARACTERS = st.characters(codec="utf-8", exclude_characters="\0")
texts = st.lists(st.sampled_from(AWKWARD) | CHARACTERS, min_size=1, max_size=3).map("".join)
numbers = st.floats(-1e15, 1e15)
features = st.dictionaries(
    texts,
    texts | numbers | st.booleans() | st.integers(-9, 9) | st.lists(texts) | st.lists(numbers),
    min_size=1,
    max_size=3,
)
edges = st.fixed_dictionaries({"source": texts, "target": texts}, optional={"weight": st.floats(1e-300, 1e15)})
RECORDS = {
    Kind.INTERACTIONS: st.fixed_dictionaries(
        {"user_id": texts, "item_id": texts},
        optional={
            "type": texts,
            "weight": numbers,
            "rating": numbers,
            "basket_id": texts | st.just("one"),
            "revenue": numbers,
            "timestamp": st.integers(-62_135_596_800 * 10**6, 253_402_300_800 * 10**6 - 1),
        },
    ),
    Kind.USERS: st.fixed_dictionaries({"user_id": texts}, optional={"features": features}),
    Kind.ITEMS: st.fixed_dictionaries(
        {"item_id": texts, "hidden": st.booleans()}, optional={"title": texts, "features": features}
    ),
    Kind.USER_EDGES: edges.filter(lambda edge: edge["source"] != edge["target"]),
}
MODELS = {Kind.INTERACTIONS: Interaction, Kind.USERS: User, Kind.ITEMS: Item, Kind.USER_EDGES: Edge}


def exported(kind, file_format, records):
    rows = [record | {"features": orjson.dumps(record.get("features", {})).decode()} for record in records]
    batches = [pa.RecordBatch.from_pylist(part, SCHEMAS[kind]) for part in (rows[:2], rows[2:]) if part]
    return b"".join(write_file(file_format, SCHEMAS[kind], batches))


@pytest.mark.parametrize("kind", RECORDS)
@seeded
@given(data=st.data())
def test_any_records_come_back_from_any_export(files, kind, data):
    records = data.draw(st.lists(RECORDS[kind], min_size=1, max_size=6))
    for file_format in ExportFormat:
        assert files.read(exported(kind, file_format, records), kind=kind) == records


@seeded
@given(st.lists(RECORDS[Kind.ITEMS], min_size=1, max_size=6))
def test_no_text_in_a_csv_export_begins_as_a_formula_does(records):
    rows = csv.reader(io.StringIO(exported(Kind.ITEMS, ExportFormat.CSV, records).decode(), newline=""))
    assert not [cell for row in rows for cell in row if cell.startswith(("=", "+", "-", "@", "\t", "\r", " "))]


@seeded
@given(
    rows=st.lists(st.tuples(*[texts.map("x{}x".format)] * 2), min_size=1, max_size=40),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_any_ids_come_back_from_any_dialect_however_it_is_cut_into_chunks(
    files, small_blocks, rows, separator, encoding, pack
):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([("userId", "itemId"), *rows])
    records = [{"user_id": user, "item_id": item} for user, item in rows]
    assert files.read(pack(text.getvalue().encode(encoding))) == records
    assert files.read(json.dumps(records, indent=1).encode(encoding)) == records


WHOLE_FILES = [
    b'user_id,item_id,Quantity,date\nu1,"i,1","2,5",15/03/2024 10:00\nu2,i2,1e3,1710513000\n',
    b"item_id;title;hidden;tags;v;n\n1;a;no;x|y;[0.5, 1];3\n2;b;1;['z'];{1,2};4,5\n",
    b"1 2 3.5 978300760\n2 3 4 978300761\n",
    b'{"user_id": 1, "features": {"a": [1, 2]}, "b": {"c": null}}\n{"user_id": "2", "d": ["x"]}\n',
    b'{"data": [{"follower": 1, "followee": 2, "weight": 0.5}]}',
    b'[["user_id", "item_id"],\n[1, 2]]',
    exported(Kind.ITEMS, ExportFormat.PARQUET, [{"item_id": "a", "title": "b", "features": {"c": 1}}]),
]
SPLINTERS = (
    st.binary(max_size=3) | texts.map(str.encode) | st.sampled_from([b"\0", b"\\ud800", b"NaN", b"9" * 25, b"]", b"}"])
)


@pytest.mark.parametrize("whole", WHOLE_FILES, ids=lambda whole: ascii(whole[:8]))
@settings(seeded, max_examples=80)
@given(cuts=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), SPLINTERS), min_size=1, max_size=4))
def test_a_damaged_file_gives_valid_records_or_a_refusal(files, whole, cuts):
    content = bytearray(whole)
    for share, length, splinter in cuts:
        start = int(share * len(content))
        content[start : start + length] = splinter
    with suppress(InvalidError, TooLargeError):
        table = files.open(content, skip_bad_rows=True, kind=Kind.INTERACTIONS if whole[:1] == b"1" else None)
        report = check_table(table)
        assert report.skipped == table.tracker.bad.total() + table.tracker.passed_over.total()
        for record in json.loads(report.model_dump_json())["preview"]:
            MODELS.get(table.kind, Edge).model_validate(record)
