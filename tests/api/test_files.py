"""POST /imports and GET /exports."""

import csv
import gzip
import io
import json

import pytest

from ingest.options import ExportFormat
from service.schemas.examples import EXAMPLES
from store.domain.kinds import Kind

FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", " =1", "'=1", "a;=1", '",=1']


def upload(api, content, status=200, **query):
    reply = api.http.post(f"{api.root}/imports", content=content, params=query)
    assert reply.status_code == status, reply.text
    return reply.json()


def download(api, kind, **query):
    reply = api.http.get(f"{api.root}/exports/{kind}", params=query)
    assert reply.status_code == 200, reply.text
    return reply


def listed(api, kind):
    return api.get(f"/{kind}", limit=10_000)


def add_formulas(api):
    api.post("/items", [{"item_id": text, "title": text, "features": {text: text}} for text in FORMULAS])
    api.post("/users", [{"user_id": text, "features": {"tags": [text], "n": -1}} for text in FORMULAS])
    event = {"weight": -1.5, "timestamp": "2024-03-01T12:00:00.25Z"}
    api.post("/interactions", [{"user_id": text, "item_id": text, "type": text} | event for text in FORMULAS])
    for edges in ("/user-edges", "/item-edges"):
        api.post(edges, [{"source": text, "target": "007"} for text in FORMULAS])


def test_the_schemas_example_gives_the_report_that_it_shows(api):
    example = EXAMPLES["import_file"]
    assert upload(api, example.request, import_id=example.reply["import_id"]) == example.reply
    assert api.get()["counts"]["interactions"] == 1


def test_a_packed_upload_of_unknown_length_is_read_and_a_repeat_changes_nothing(api):
    packed = gzip.compress("Export\r\n\r\nuserId;movieId;rating\r\nZoë;007;4,5\r\nbob;7;3\r\n".encode("utf-16"))
    for _ in range(2):
        assert upload(api, iter([packed[:9], packed[9:]]))["imported"] == 2
        events = listed(api, "interactions")["interactions"]
        found = {(event["user_id"], event["item_id"], event["rating"]) for event in events}
        assert (len(events), found) == (2, {("Zoë", "007", 4.5), ("bob", "7", 3)})


def test_a_dry_run_or_a_refusal_does_not_even_make_the_dataset(api):
    content = "user_id,item_id\nann,tea\n,jam\n"
    problem = upload(api, content, 422)
    assert "skip_bad_rows=true" in problem["detail"]
    assert [error["line"] for error in problem["errors"]] == [3]
    assert upload(api, content, dry_run=True, skip_bad_rows=True)["imported"] == 1
    api.get(status=404)
    report = upload(api, content, skip_bad_rows=True)
    assert (report["rows"], report["imported"], report["skipped"]) == (2, 1, 1)


@pytest.mark.parametrize(
    ("content", "option", "value"),
    [
        ("user_id,item_id,date\nann,tea,01/02/2024\n", "date_order", "dmy"),
        ("Who,sku\nann,tea\n", "column", "user_id=Who"),
        ("source,target\nann,bob\n", "kind", "user-edges"),
    ],
)
def test_an_ambiguous_file_names_the_parameter_that_settles_it(api, content, option, value):
    given = {"kind": "interactions"} if option == "column" else {}
    problem = upload(api, content, 422, **given)
    assert problem["option"] == option
    assert f"{option}=" in problem["detail"]
    assert upload(api, content, **given, **{option: value})["imported"] == 1


@pytest.mark.parametrize(
    ("content", "query", "cause"),
    [
        (b"", {}, "empty"),
        (b"\x1f\x8b\x08broken", {}, "damaged"),
        (b"user_id,item_id\na,b\n", {"kind": "things"}, "kind"),
        (b"user_id,item_id\na,b\n", {"skip_bad": "true"}, "skip_bad"),
        (b"user_id,item_id\na,b\n", {"encoding": "klingon"}, "klingon"),
        (b"user_id,item_id\na,b\n", {"column": "user_id"}, "FIELD=NAME"),
        (b'--x\r\nContent-Disposition: form-data; name="file"\r\n\r\nuser_id,item_id\r\na,b\r\n--x--\r\n', {}, "form"),
    ],
)
def test_a_bad_upload_is_refused_with_its_cause(api, content, query, cause):
    assert cause in upload(api, content, 422, **query)["detail"]


@pytest.mark.parametrize("file_format", ExportFormat)
def test_every_export_imports_back_to_the_same_records(api, new_api, file_format):
    add_formulas(api)
    copy = new_api()
    for kind in Kind:
        reply = download(api, kind, format=file_format.value)
        assert reply.headers["content-disposition"] == f'attachment; filename="{kind.table_name}.{file_format}"'
        assert upload(copy, reply.content, kind=kind.value)["imported"] >= len(FORMULAS)
    assert [listed(copy, kind) for kind in Kind] == [listed(api, kind) for kind in Kind]
    copy.delete()


def test_no_cell_of_a_csv_export_runs_as_a_formula(api):
    add_formulas(api)
    api.like("ann", "=1+1")
    for kind in (*Kind, "recommendations"):
        rows = list(csv.DictReader(io.StringIO(download(api, kind).text, newline="")))
        assert len(rows) >= len(FORMULAS)
        cells = [cell for row in rows for name, cell in row.items() if name not in ("weight", "score")]
        assert [cell for cell in cells if cell.lstrip(" ").startswith(tuple("=+-@\t\r"))] == []


def test_an_export_of_nothing_is_a_header_and_one_of_no_dataset_is_refused(api):
    api.get("/exports/users", status=404)
    api.configure(schedule=None)
    reply = download(api, "users")
    assert (reply.text, reply.headers["content-type"]) == ("user_id,features\n", "text/csv; charset=utf-8")
    assert "format" in api.get("/exports/users", status=422, format="xml")["detail"]


def test_export_takes_the_filters_of_its_listing(api):
    api.like("ann", "tea", "jam", type="view", timestamp="2025-03-01T09:00:00Z")
    api.like("ann", "tea", type="Add to Cart", event_id="e1")
    api.like("annika", "tea")
    api.post("/user-edges", [{"source": "ann", "target": "bob"}, {"source": "cyd", "target": "dan"}])

    def exported(kind, **which):
        reply = api.http.get(f"{api.root}/exports/{kind}", params=which | {"format": "jsonl"}).raise_for_status()
        records = map(json.loads, reply.iter_lines())
        return [" ".join(filter(None, map(row.get, ("user_id", "item_id", "source", "target")))) for row in records]

    assert exported("interactions", user_id="ann") == ["ann jam", "ann tea", "ann tea"]
    assert exported("interactions", item_id="tea", timestamp="2025-03-01T09:00:00Z") == ["ann tea"]
    assert exported("interactions", type="add_to_cart") == exported("interactions", event_id="e1") == ["ann tea"]
    assert exported("interactions", user_id="nobody") == []
    assert (exported("users", user_id="ann"), exported("users", search="ANN")) == (["ann"], ["ann", "annika"])
    assert exported("items", item_id="jam") == exported("items", search="j") == ["jam"]
    assert exported("user-edges", source="bob") == ["ann bob"]
    assert "They take source, target" in api.get("/exports/user-edges", user_id="ann", status=422)["detail"]
    api.get("/exports/interactions", user_id="", status=422)
