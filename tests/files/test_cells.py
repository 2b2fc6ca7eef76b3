"""How ids, numbers, times and features are read."""

import json
from datetime import datetime

import pytest

from ingest.options import DateOrder, DecimalMark
from ingest.report import FileError
from store.domain.records import from_micros, to_micros


def events(name, cells):
    return f"user_id\titem_id\t{name}\n" + "".join(f"u\ti\t{cell}\n" for cell in cells)


def users(ids):
    return "user_id,item_id\n" + "".join(f"{user},i\n" for user in ids)


def feature_values(files, cells, name="a"):
    content = f"item_id\t{name}\n" + "".join(f"{row}\t{cell}\n" for row, cell in enumerate(cells))
    return [record.get("features", {}).get(name) for record in files.read(content)]


def micros(text):
    return to_micros(datetime.fromisoformat(text + "Z"))


def test_ids_stay_exact_text(files):
    ids = ["007", "7", "7.0", "NA", "null", "NaN", "None", "a/b", "商品", "1e5", "A", "a", "-1", "'Til", "true", "#1"]
    assert files.column("user_id", users(ids)) == ids


def test_a_column_of_spreadsheet_integers_is_mended_and_the_report_says_so(files):
    table = files.open(users(["14850.0", "nan", "7.0"]), skip_bad_rows=True)
    assert [record["user_id"] for record in files.records(table)] == ["14850", "7"]
    assert "'14850.0' was read as '14850'" in table.warnings()[0]
    assert files.column("user_id", users(["14850.0", "7.0"]), exact_ids=True) == ["14850.0", "7.0"]


def test_one_late_id_of_another_form_stops_the_mending(files, small_blocks):
    ids = [f"{number}.0" for number in range(200)] + ["1.5"]
    assert files.column("user_id", users(ids)) == ids


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([*range(60), "NULL"], "line 62: no user"),
        (["1", "1.23457E+12"], r"line 3: .* lost its last digits.*--exact-ids"),
    ],
)
def test_an_id_that_would_merge_strangers_is_a_bad_row(files, ids, message):
    with pytest.raises(FileError, match=message):
        files.read(users(ids))
    assert files.column("user_id", users(ids), exact_ids=True) == list(map(str, ids))


def test_a_row_of_totals_is_no_user(files):
    with pytest.raises(FileError, match=r"line 3: .*totals"):
        files.read("user_id,spent\n1,5\nTotal,5\n")


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1", "+2.5", ".5", "1e3", "-4", "", "NULL"], [1, 2.5, 0.5, 1000, -4, None, None]),
        (["4,5", "1.234", "1.234,5", "1\xa0234,5"], [4.5, 1234, 1234.5, 1234.5]),
        (["4.5", "1,234", "1,234,567.5", "$12", "１２"], [4.5, 1234, 1234567.5, 12, 12]),
        (["1.234", "0.500"], [1.234, 0.5]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["(8)", "8-", "−8"], [-8, -8, -8]),
    ],
)
def test_numbers_are_read_with_either_decimal_mark(files, cells, numbers):
    assert files.column("weight", events("weight", cells)) == numbers


def test_a_comma_that_may_part_thousands_is_settled_by_a_neighbour_or_an_option(files):
    with pytest.raises(FileError, match=r"'1,234' in weight .*--decimal comma or --decimal point"):
        files.read(events("weight", ["1,234"]))
    assert files.column("weight", events("weight", ["1,234"]), decimal=DecimalMark.POINT) == [1234]
    assert files.column("weight", events("weight\tprice", ["1,234\t9,99"])) == [1.234]


def test_a_negative_quantity_is_a_refund_but_a_negative_weight_is_a_dislike(files):
    records = files.read(events("Quantity", [3, -2]))
    assert [(record.get("type"), record["weight"]) for record in records] == [(None, 3), ("refund", 2)]
    assert files.column("weight", events("weight", [3, -2])) == [3, -2]


@pytest.mark.parametrize(
    "cell",
    [
        "1710513000",
        "1710513000.0",
        "1710513000000",
        "1710513000000000",
        "1710513000000000000",
        "1.710513e9",
        "2024-03-15T14:30:00Z",
        "2024-03-15 14:30",
        "2024-03-15T16:00:00+01:30",
        "2024-03-15 09:30:00.000-05",
        "2024-03-15 14:30:00.000000001 +0000 UTC",
        "2024-03-15 14:30:00 UTC",
        "2024/3/15 14:30",
        "20240315143000",
        "20240315T143000Z",
        "15/03/2024 14:30",
        "3/15/24 2:30 PM",
        "15.03.2024, 14:30:00",
        "15-Mar-2024 14:30",
        "15. März 2024 14:30",
        "March 15th, 2024 at 2:30pm",
        "Fri, 15 Mar 2024 14:30:00 GMT",
        "Fri Mar 15 14:30:00 +0000 2024",
        "Fri Mar 15 2024 15:30:00 GMT+0100 (Central European Time)",
        "2024年3月15日 14:30",
        "45366.6041666667",
    ],
)
def test_a_moment_is_read_in_any_spelling(files, cell):
    assert files.column("timestamp", events("time", [cell, ""])) == [micros("2024-03-15T14:30"), None]


@pytest.mark.parametrize("cell", ["02/13/2024", "2024-13-02", "45/03/12", "March 2024", "14:30", "1/2/3", "15 at 2024"])
def test_a_date_is_neither_rearranged_nor_completed(files, cell):
    with pytest.raises(FileError, match="is not a date"):
        files.read(events("date", [cell]), date_order=DateOrder.DAY_FIRST)


def test_a_date_and_a_time_in_two_columns_are_one_moment(files):
    assert files.column("timestamp", events("Date\tTime", ["15/03/2024\t14:30"])) == [micros("2024-03-15T14:30")]


def test_day_and_month_order_is_told_from_the_whole_column_or_asked_for(files, small_blocks):
    unclear = ["01/02/2024"] * 100
    assert files.column("timestamp", events("date", [*unclear, "13/02/2024"]))[0] == micros("2024-02-01T00:00")
    assert files.column("timestamp", events("date", [*unclear, "02/13/2024"]))[0] == micros("2024-01-02T00:00")
    with pytest.raises(FileError, match=r"'01/02/2024' in date is ambiguous.*--date-order dmy or --date-order mdy"):
        files.read(events("date", unclear))
    with pytest.raises(FileError, match="both '13/02/2024' and '02/13/2024'"):
        files.read(events("date", ["13/02/2024", "02/13/2024"]))
    settled = files.column("timestamp", events("date", unclear), date_order=DateOrder.MONTH_FIRST)
    assert settled[0] == micros("2024-01-02T00:00")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1995", "1995.0", "2,5", "NULL", "N/A", "NA", "nan", "\\N", "#DIV/0!", "-"], [1995, 1995, 2.5, *[None] * 7]),
        (["none", "None", "NA", "artist"], ["none", None, None, "artist"]),
        (["NO", "NA", "NULL"], ["NO", "NA", None]),
        (["TRUE", "false"], [True, False]),
        (["1234567890123456789", "1"], ["1234567890123456789", "1"]),
        (["a | b", "c", "|"], [["a", "b"], ["c"], None]),
        (["['a', \"b's\"]", '["c"]', "{d,e}", "[]"], [["a", "b's"], ["c"], ["d", "e"], None]),
        (['[{"id": 16, "name": "Animation"}]'], [["Animation"]]),
        (["12|45|7", "12"], [["12", "45", "7"], ["12"]]),
        (['["1", "2"]'], [["1", "2"]]),
        (["0.5|-1", "[1, 2e-1]", "[ 1.  2.]", "{0,1}"], [[0.5, -1.0], [1.0, 0.2], [1.0, 2.0], [0.0, 1.0]]),
        (
            ["25/04/2001", "1.2.2024", "1 Feb 1995", "2001/4/25"],
            ["2001-04-25", "2024-02-01", "1995-02-01", "2001-04-25"],
        ),
        (["4/25/2001", "Feb 1, 1995 2:30 PM", "2/31/2024"], ["2001-04-25", "1995-02-01T14:30:00Z", "2/31/2024"]),
        (["1.2.10", "10/12/14"], ["1.2.10", "10/12/14"]),
        (["[REC]", "{x: 1}"], ["[REC]", "{x: 1}"]),
        (["e\u0301", "é"], ["é", "é"]),
    ],
)
def test_features_take_the_type_of_their_column(files, cells, values):
    assert repr(feature_values(files, cells)) == repr(values)


@pytest.mark.parametrize(
    ("last", "first"), [("02139", "10115"), ("1|2", ["10115"]), ("unknown", 10115), ("2.5", 10115)]
)
def test_the_last_row_counts_towards_a_columns_type_as_the_first_does(files, small_blocks, last, first):
    cells = ["10115"] * 200
    assert feature_values(files, [*cells, last])[0] == feature_values(files, [last, *cells])[1] == first


@pytest.mark.parametrize("name", ["zip", "Postal Code", "brand_id", "categoryId"])
def test_digits_under_the_name_of_a_code_are_categories(files, name):
    assert feature_values(files, ["10115", "90210.0"], name) == ["10115", "90210"]


def test_an_object_of_features_is_taken_exactly(files):
    features = {"a": "1|2", "b": "12", "c": "NULL", "d": [], "e": None, "f": 1.0}
    content = json.dumps({"user_id": "u", "features": features})
    assert repr(files.column("features", content)) == repr([features])


@pytest.mark.parametrize(("other", "warnings"), [("cafe\u0301", 1), ("the\u0301", 0)])
def test_ids_that_differ_only_in_unicode_form_stay_apart_with_a_warning(files, other, warnings):
    table = files.open(f"user_id,item_id\nann,caf\xe9\nbob,{other}\n")
    assert [record["item_id"] for record in files.records(table)] == ["caf\xe9", other]
    assert sum("two Unicode forms" in warning for warning in table.warnings()) == warnings


@pytest.mark.parametrize("separator", ";,")
@pytest.mark.parametrize("header", ["item_id;price", "user_id;item_id;weight", "user_id;item_id;revenue"])
def test_a_point_that_may_part_thousands_stops_the_import_until_it_is_settled(files, header, separator):
    def read(cell, **options):
        content = f"{header}\n{'a;' * header.count(';')}{cell}\n".replace(";", separator)
        [record] = files.read(content, **options)
        return (record.get("features") or record)[header.rpartition(";")[2]]

    with pytest.raises(FileError, match=r"'45.366' in \w+ may have a decimal mark or a mark between thousands"):
        read("45.366")
    assert [read("45.366", decimal=mark) for mark in DecimalMark] == [45.366, 45366]
    assert read("45.36") == 45.36


def test_a_point_is_a_decimal_mark_in_json_in_a_rating_and_beside_one_that_plainly_is(files):
    assert files.column("weight", '{"user": "a", "item": "b", "weight": 45.366}') == [45.366]
    assert files.column("rating", events("rating", ["4.125"])) == [4.125]
    assert files.column("weight", 'user,item,weight,price,tags\na,b,45.366,9.5,"1,2"') == [45.366]


def test_a_day_number_with_a_mark_between_its_thousands_is_not_taken_for_seconds(files):
    with pytest.raises(FileError, match=r"'45.366' in date may have a decimal mark"):
        files.read(events("date", ["45.366"]))
    assert files.column("timestamp", events("date", ["45.366"]), decimal=DecimalMark.COMMA) == [1_710_460_800 * 10**6]


@pytest.mark.parametrize(
    ("cell", "zone", "utc"),
    [
        ("2025-01-15 10:00", "America/New_York", "2025-01-15T15:00"),
        ("2025-07-15 10:00 AM", "Eastern Time (US & Canada)", "2025-07-15T14:00"),
        ("15.07.2025 00:00", "(GMT+01:00) Amsterdam, Berlin", "2025-07-14T22:00"),
        ("2025-07-15 10:00", "London", "2025-07-15T09:00"),
        ("2025-07-15 10:00", "UTC+5:30", "2025-07-15T04:30"),
        ("2025-07-15 10:00", "PDT", "2025-07-15T17:00"),
        ("45853.5", "Tokyo", "2025-07-15T03:00"),
        ("2025-07-15 10:00", "", "2025-07-15T10:00"),
        ("2025-07-15T10:00:00Z", "Tokyo", "2025-07-15T10:00"),
        ("2025-07-15 10:00:00 -0500", "Tokyo", "2025-07-15T15:00"),
        ("1752573600", "Tokyo", "2025-07-15T10:00"),
        ("2025-07-15", "Tokyo", "2025-07-15T00:00"),
    ],
)
def test_a_local_time_is_in_the_zone_that_its_row_names(files, cell, zone, utc):
    [micros] = files.column("timestamp", events("time\tTime Zone", [f"{cell}\t{zone}"]))
    assert from_micros(micros).isoformat()[:16] == utc


def test_an_unknown_zone_makes_a_bad_row_and_a_trackers_zone_is_only_the_visitors(files):
    with pytest.raises(FileError, match="line 2: tz 'Mars' is not a time zone"):
        files.read(events("time\ttz", ["2025-07-15 10:00\tMars"]))
    for more in ("created_at,timezone,event,messageId", "date_created_gmt,timezone,event,note"):
        content = f"user,item,{more}\na,b,1970-01-01 10:00,Tokyo,view,m"
        assert files.column("timestamp", content) == [36_000 * 10**6]
