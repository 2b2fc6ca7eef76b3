"""Exports that were once misread, each imported by command and as a nameless HTTP body. All of them are invented."""

import io
import json
import shutil
import time
import zipfile
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from typer.testing import CliRunner

from service.app import create_app
from store.domain.errors import InvalidError
from store.domain.settings import Settings
from tests.support.api import Api
from whyrec.cli import app
from whyrec.demo.command import import_data

CASES = Path(__file__).parent / "cases"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    settings = Settings(data_dir=tmp_path_factory.mktemp("cases"), log_level="warning")
    with TestClient(create_app(settings), base_url="http://127.0.0.1") as http:
        yield http, settings


@pytest.fixture
def api(server):
    return Api(server[0])


@pytest.fixture
def command(api, server, monkeypatch):
    """Runs `whyrec import` on the server's dataset, and returns what it prints."""
    monkeypatch.setenv("WHYREC_DATA_DIR", str(server[1].data_dir))
    monkeypatch.setattr("store.domain.logs.configure_logs", lambda level: None)

    def run(*arguments):
        ran = CliRunner().invoke(
            app, ["import", *map(str, arguments), "--dataset", api.name, "--json"], catch_exceptions=False
        )
        return json.loads(ran.stdout)

    return run


@pytest.fixture(params=["command", "http"])
def load(request, api, command):
    """Imports a case with options, and returns the report."""

    def by_command(name, join=None, **options):
        flags = [part for option, value in options.items() for part in (f"--{option.replace('_', '-')}", value)]
        return command(CASES / name, *flags, *(["--join", CASES / join] if join else []))

    def by_http(name, join=None, **options):
        body = content_of(CASES / name)
        sent = {"files": {"file": body, "join": content_of(CASES / join)}} if join else {"content": body}
        reply = api.http.post(f"{api.root}/imports", params=options, **sent)
        if reply.status_code == 422:
            raise InvalidError(reply.json()["detail"])
        assert reply.status_code == 200, reply.text
        return reply.json()

    return by_command if request.param == "command" else by_http


def content_of(path):
    """A folder is sent as a zip."""
    if path.is_file():
        return path.read_bytes()
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        for file in path.rglob("*"):
            writer.write(file, file.relative_to(path.parent))
    return archive.getvalue()


def events(api, *fields):
    return sorted(tuple(event[field] for field in fields) for event in api.get("/interactions")["interactions"])


def items(api):
    return {item["item_id"]: item for item in api.get("/items")["items"]}


def matching(api, **conditions):
    return sorted(item["item_id"] for item in api.post("/recommendations", {"filter": conditions})["items"])


def test_an_empty_list_clears_the_old_one(api, load):
    load("empty-list/monday.jsonl")
    assert matching(api, tags="sale") == ["mug"]
    load("empty-list/tuesday.jsonl")
    assert {name: item["features"].get("tags") for name, item in items(api).items()} == {"cap": ["new"], "mug": None}


def test_typed_values_match_filters_and_each_warning_names_a_fix_that_works(api, load):
    case, dates, _ = load("typed-values/items.csv")["warnings"]
    assert matching(api, in_stock=True) == matching(api, in_stock="yes") == ["A", "C"]
    assert "'Drinks' and 'drinks'" in case
    assert "lowercase" in case
    assert "spreadsheet dates" in dates
    assert "as_date" in dates.replace("-", "_")
    assert load("typed-values/items.csv", lowercase="category", as_date="added", column="available=")["warnings"] == []
    api.post("/items", [{"item_id": "B", "available": True}])
    assert matching(api, category="drinks") == ["A", "B"]
    assert items(api)["A"]["features"]["added"] == "2024-03-15"


@pytest.mark.parametrize("name", ["orders_export_1", "orders_first_line_only", "orders_single_line"])
def test_an_order_export_gives_interactions_baskets_money_and_items(api, load, name):
    report = load(f"shop-orders/{name}.csv")
    expected = [
        ("buyer1@example.com", "BW-BLU", "2025-02-03T14:12:44Z", "#2001", 9),
        ("buyer1@example.com", "SP-OAK", "2025-02-03T14:12:44Z", "#2001", 18),
        ("buyer2@example.com", "BW-RED", "2025-02-04T23:01:02Z", "#2002", 27),
    ][name == "orders_single_line" :]
    assert events(api, "user_id", "item_id", "timestamp", "basket_id", "revenue") == expected
    assert (report["kind"], report["imported"], report["items_described"]) == ("interactions", *[len(expected)] * 2)
    spoon = items(api)["SP-OAK"]
    assert (spoon["title"], spoon["features"]) == ("Oak spoon", {"price": 9, "Vendor": "Fernhill"})


def test_variants_take_their_products_fields(api, load):
    report = load("shop-products/products_export_1.csv")
    assert (report["imported"], report["skipped"]) == (4, 1)
    assert matching(api, Tags="Kitchen") == ["BW-BLU", "SP-OAK"]
    red = items(api)["BW-RED"]
    assert (red["available"], red["features"]["Tags"]) == (False, ["Clay", "Kitchen", "Gift"])
    assert red["title"] == "Clay bowl"
    assert red["features"].items() >= {"Vendor": "Fernhill", "Option1 Value": "Red", "Variant Price": 19}.items()
    assert "Variant Barcode" not in red["features"]
    load("shop-orders/orders_export_1.csv")
    assert items(api)["BW-RED"]["title"] == "Clay bowl"


def test_a_long_description_is_cut_with_a_warning(api, load):
    [warning] = load("shop-products/long.csv")["warnings"]
    assert "Body (HTML) has text longer than 10,000 characters" in warning
    assert len(items(api)["M-1"]["features"]["Body (HTML)"]) == 10_000


def test_analytics_events_give_a_row_for_each_product(api, load):
    report = load("analytics-events/events_20250203.json")
    assert events(api, "user_id", "item_id", "type", "timestamp", "revenue") == [
        ("1122334455.1738570000", "mug", "view_item", "2025-02-03T09:12:50.000002Z", None),
        ("c-7", "apron", "purchase", "2025-02-03T09:29:30.000003Z", 9),
        ("c-7", "mug", "purchase", "2025-02-03T09:29:30.000003Z", 18),
    ]
    assert "Skipped 1 row: an event with no item in items.item_id." in report["warnings"]


@pytest.mark.parametrize("order", [1, -1])
def test_reviews_and_their_catalogue_meet_at_the_parent_id(api, load, order):
    reports = [load(f"parent-ids/{name}") for name in ["Kitchen.jsonl", "meta_Kitchen.jsonl"][::order]]
    assert {name: item["title"] for name, item in items(api).items()} == {
        "B0PARENT01": "Tin mug",
        "B0PARENT02": "Flask",
    }
    assert "from parent_asin, not from asin" in reports[::order][0]["warnings"][0]


def test_items_that_match_nothing_in_the_catalogue_are_warned_of_with_the_column_that_does(load):
    load("parent-ids/meta_Kitchen.jsonl")
    [warning] = load("parent-ids/Kitchen.jsonl", column="item_id=asin")["warnings"]
    assert "'B0CHILD001', match nothing in the catalogue" in warning
    assert "item_id=parent_asin" in warning


def test_order_lines_take_their_buyer_from_a_second_file(api, load):
    with pytest.raises(InvalidError, match=r"[Nn]o user column.*join.*user_id=order_id\.$") as refusal:
        load("order-lines/order_products__prior.csv")
    assert "=add_to_cart_order" not in str(refusal.value)
    load("order-lines/order_products__prior.csv", join="order-lines/orders.csv")
    expected = [("1", "501", "71"), ("1", "501", "72"), ("1", "502", "71"), ("2", "502", "73")]
    assert events(api, "user_id", "item_id", "basket_id") == expected


def test_order_lines_can_take_the_order_as_the_user(api, load):
    load("order-lines/order_products__prior.csv", column="user_id=order_id")
    assert events(api, "user_id", "basket_id") == [("71", "71"), ("71", "71"), ("72", "72"), ("73", "73")]


def test_a_log_of_properties_gives_a_feature_for_each(api, load):
    report = load("property-log/item_properties_part1.csv")
    assert (report["rows"], report["imported"]) == (5, 5)
    assert items(api)["9001"]["features"] == {"categoryid": 1338, "available": 1, "790": "n15360.000"}


def test_one_persons_export_takes_a_user_for_every_row(api, load):
    with pytest.raises(InvalidError, match=r"more\. If the rows are all one person's, give (--set |set=)user_id=NAME"):
        load("one-person/goodreads_library_export.csv")
    load("one-person/goodreads_library_export.csv", set="user_id=me", column="item_id=Book Id")
    assert events(api, "user_id", "item_id", "rating") == [("me", "101", 5), ("me", "102", None)]


@pytest.mark.parametrize(("name", "types"), [("interactions.parquet", [None]), ("interactions", ["purchase", "view"])])
def test_a_folder_of_parts_is_one_table_with_its_folders_columns(api, load, name, types):
    load(f"folder-of-parts/{name}")
    assert events(api, "user_id", "type") == [(user, kind) for user in "1234" for kind in types]


def test_parts_named_by_a_glob_keep_their_folders_columns(api, command):
    command(*CASES.glob("folder-of-parts/interactions/*/part-*"))
    assert {kind for (kind,) in events(api, "type")} == {"purchase", "view"}


def test_a_folder_with_any_names_is_read_by_its_contents(api, command, tmp_path):
    for number, name in enumerate(["shop-orders/orders_export_1.csv", "shop-products/products_export_1.csv"]):
        shutil.copy(CASES / name, tmp_path / f"download ({number}).csv")
    (tmp_path / "notes.txt").write_text("Exported on Monday.\n")
    (tmp_path / "test.csv").write_text("user_id,item_id\nann,SP-OAK\n")
    assert [(report["kind"], report["imported"]) for report in command(tmp_path)] == [("interactions", 3), ("items", 4)]
    assert items(api)["BW-RED"]["title"] == "Clay bowl"


def test_woocommerces_orders_and_products_meet_at_the_sku(api, command):
    files = [CASES.parent / f"layouts/woocommerce_{name}.csv" for name in ("orders", "products")]
    command(*files, "--column", "item_id=SKU")
    assert sorted(items(api)) == ["CAP", "Gift wrap", "MUG", "TEE", "TEE-R", "Tee - Blue"]


def test_a_folders_lines_are_joined_to_its_orders(api, command):
    assert command(CASES / "order-lines")["imported"] == len(events(api, "user_id")) == 4


def test_a_file_named_for_a_kind_is_the_only_one_of_that_kind_in_its_folder(command, tmp_path):
    contents = {
        "interactions.csv": "user,item\na,b",
        "interactions_old.csv": "user,item\nc,d",
        "holdout.csv": "user,item\ne,f",
        "user_edges.txt": "a c\nc e",
        "stock.csv": "sku,name\nb,Bowl",
        "item_edges.jsonl": "",
    }
    for name, content in contents.items():
        (tmp_path / name).write_text(content)
    assert [report["file"] for report in command(tmp_path)] == ["interactions.csv", "stock.csv", "user_edges.txt"]
    assert command(tmp_path, "--kind", "items")["file"] == "stock.csv"


def test_among_several_files_an_option_applies_to_those_that_it_fits(api, command, tmp_path):
    (tmp_path / "a.csv").write_text("Thing,rating\ntea,5\n")
    (tmp_path / "b.csv").write_text("sku,name,tastes,cost\ntea,Tea,green/mild,2\n")
    options = ["--column", "item_id=Thing", "--set", "user_id=me", "--list", "tastes=/", "--ignore", "cost"]
    with pytest.raises(InvalidError, match="--ignore price applies to none of the files"):
        command(tmp_path, *options, "--ignore", "price")
    command(tmp_path, *options)
    assert events(api, "user_id", "item_id", "rating") == [("me", "tea", 5)]
    assert items(api)["tea"]["features"] == {"tastes": ["green", "mild"]}


def test_a_propertys_latest_value_may_be_in_any_of_several_logs(api, command, tmp_path):
    (tmp_path / "a.csv").write_text("timestamp,itemid,property,value\n1700000002,1,colour,red\n")
    (tmp_path / "b.csv").write_text("timestamp,itemid,property,value\n1700000001,1,colour,blue\n")
    command(tmp_path / "a.csv", tmp_path / "b.csv")
    assert items(api)["1"]["features"] == {"colour": "red"}


def test_the_catalogue_is_checked_against_the_stored_interactions_too(api, command, tmp_path):
    api.like("ann", "MUG", "CAP")
    (tmp_path / "products.csv").write_text("ID,SKU,Name\n11,MUG,Mug\n12,CAP,Cap\n")
    assert "--column item_id=SKU" in command(tmp_path / "products.csv")["warnings"][-1]
    (tmp_path / "orders.csv").write_text("user,sku\nbob,MUG\nbob,CAP\n")
    assert "import the catalogue with --column item_id=SKU" in command(tmp_path / "orders.csv")["warnings"][-1]
    assert command(tmp_path / "products.csv", "--column", "item_id=SKU")["warnings"] == []


def test_a_bad_row_leaves_neither_interactions_nor_items(api, command, tmp_path):
    orders = (CASES / "shop-orders/orders_export_1.csv").read_text().replace(",3,Clay", ",many,Clay")
    (tmp_path / "orders.csv").write_text(orders)
    with pytest.raises(InvalidError, match="line 4: Lineitem quantity 'many'"):
        command(CASES / "shop-products/products_export_1.csv", tmp_path / "orders.csv")
    api.get(status=404)


@pytest.mark.parametrize(
    "sent", [{"files": {"data": b"user,item\na,b"}}, {"files": {"file": b"x"}, "data": {"kind": "items"}}]
)
def test_a_form_with_other_parts_is_refused(api, sent):
    reply = api.http.post(f"{api.root}/imports", **sent)
    assert (reply.status_code, "part `file`" in reply.json()["detail"]) == (422, True)


def test_make_run_takes_a_file_with_no_header_and_the_options_of_an_import(tmp_path, monkeypatch):
    monkeypatch.setenv("WHYREC_DATA_DIR", str(tmp_path))
    monkeypatch.setattr("store.domain.logs.configure_logs", lambda level: None)
    (tmp_path / "dump").write_text("1,tea,01/02/2024\n2,jam,03/04/2024\n")
    with pytest.raises(InvalidError, match=r"--date-order dmy.*OPTIONS="):
        import_data(tmp_path / "dump", [])
    import_data(tmp_path / "dump", ["--date-order", "dmy"])
    assert '"1","tea",,,,"2024-02-01T00:00:00Z"' in CliRunner().invoke(app, ["export", "interactions"]).stdout


def test_an_uploads_name_is_a_hint(api):
    reply = api.http.post(f"{api.root}/imports", params={"filename": "item_edges.csv"}, content=b"source,target\na,b")
    assert (reply.json()["kind"], reply.json()["file"]) == ("item-edges", "item_edges.csv")


def listed(api, user=None, **request):
    return api.top(user, k=20, **request)


def interest(api):
    """How many of the stored events count in an item's favour."""
    types = api.get()["event_types"]
    return sum(entry["count"] for entry in types if entry["meaning"] in ("look", "want", "have", "purchase"))


@pytest.mark.parametrize("name", ["feed.tsv", "feed.xml"])
def test_a_merchant_feed_has_prices_as_numbers_and_lists_only_what_is_in_stock(api, load, name):
    assert load(f"merchant-feed/{name}")["imported"] == 5
    assert matching(api, price={"lt": 20}) == ["MUG-BLU"]
    assert matching(api, color="Green") == []
    assert matching(api, price={"gte": 100}) == ["KETTLE"]
    assert matching(api, sale_price={"lt": 10}) == ["MUG-RED"]


def test_an_item_returns_when_a_later_feed_has_it_in_stock(api, command, tmp_path):
    command(CASES / "merchant-feed/feed.tsv")
    assert matching(api, color="Green") == []
    (tmp_path / "feed.tsv").write_text((CASES / "merchant-feed/feed.tsv").read_text().replace("out_of", "in"))
    command(tmp_path / "feed.tsv")
    assert matching(api, color="Green") == ["MUG-GRN"]


def test_a_feed_replaces_the_catalogue_by_command_and_over_http(api, command, tmp_path):
    command(CASES / "merchant-feed/feed.xml")
    header, *rows = (CASES / "merchant-feed/feed.tsv").read_text().splitlines(keepends=True)
    refusal = api.http.post(f"{api.root}/imports?replace=true", content=header + rows[3]).json()
    assert (refusal["status"], refusal["option"], len(listed(api))) == (422, "force", 3)
    (tmp_path / "feed.tsv").write_text(header + rows[3])
    assert command(tmp_path / "feed.tsv", "--replace", "--force")["items_absent"] == 3
    assert listed(api) == ["APRON"]


def test_ga4s_impressions_removals_and_refunds_are_no_interest(api, load):
    report = load("ga4-list-impressions/events_20250304.json")
    assert (report["skipped"], report["errors"], interest(api)) == (1, [], 5)
    trend = {item["item_id"]: item["score"] for item in api.recommend(strategy="trending")["items"]}
    assert trend["towel"] == min(trend.values()) < trend["apron"]
    assert "towel" in listed(api, "111.1741078800")
    assert listed(api, "222.1741080600", strategy="buy-again") == ["apron"]
    mug = items(api)["mug"]
    assert (mug["title"], mug["features"]["item_brand"]) == ("Stoneware mug", "Fernhill")


@pytest.mark.parametrize("order", [1, -1])
def test_shopifys_drafts_and_tips_are_not_listed_and_the_price_is_the_catalogues(api, load, order):
    for name in ["orders_export_1", "products_export_1"][::order]:
        load(f"shopify-status/{name}.csv")
    prices = {name: items(api)[name]["features"]["price"] for name in listed(api)}
    assert (prices, matching(api, colour="Red")) == ({"BW-BLU": 18, "SP-OAK": 6}, ["BW-RED"])
    assert matching(api, price={"lt": 16}) == ["SP-OAK"]
    assert "Tip" not in items(api)


def test_shopifys_revenue_is_what_was_paid(api, load):
    report = load("shopify-status/orders_export_1.csv")
    assert any("JPY, USD" in warning for warning in report["warnings"])
    assert events(api, "basket_id", "item_id", "type", "weight", "revenue", "currency") == [
        ("#3001", "BW-BLU", "purchase", 1, 15, "USD"),
        ("#3001", "TR-S", "purchase", 1, 14, "USD"),
        ("#3002", "SP-OAK", "purchase", 3, 18, "USD"),
        ("#3003", "BW-RED", "purchase", 1, 14.4, "USD"),
        ("#3003", "SP-OAK", "purchase", 2, 9.6, "USD"),
        ("#3004", "BW-RED", "purchase", 0, None, "USD"),
        ("#3005", "BW-RED", "purchase", 0, None, "USD"),
        ("#3006", "SP-OAK", "purchase", 1, 900, "JPY"),
        ("#3007", "BW-RED", "purchase", 1, 18, "USD"),
    ]
    assert items(api)["SP-OAK"]["features"]["price"] == 6
    assert listed(api, "buyer4@example.com", strategy="buy-again") == []
    [again] = api.recommend("buyer7@example.com", strategy="buy-again", explain=True)["items"]
    assert "you bought" in again["explanation"]["summary"]


def test_segments_removals_and_refunds_are_no_interest(api, load):
    assert load("segment-events/events.jsonl")["skipped"] == 3
    assert (interest(api), listed(api, "u2", strategy="buy-again")) == (4, ["apron"])


def test_a_trackers_search_alone_stores_nothing_and_the_report_says_why(api, load):
    api.like("ann", "tea")
    report = load("segment-events/search_only.jsonl")
    assert (report["imported"], list(items(api))) == (0, ["tea"])
    assert any("no item column" in warning for warning in report["warnings"])


def test_personalizes_event_value_is_a_weight_only_if_asked(api, load):
    load("personalize-events/interactions.csv")
    assert events(api, "weight") == [(None,)] * 7
    assert sorted(listed(api, "u3", strategy="buy-again")) == ["mug", "towel"]
    assert "kettle" not in listed(api, "u1", seen_types=["purchase"])
    assert listed(api, "u2", strategy="recently-seen") == ["mug", "spoon"]

    def popularity(item_id):
        return next(item["score"] for item in api.recommend()["items"] if item["item_id"] == item_id)

    viewed = popularity("apron")
    api.configure(event_weights={"view": 0})
    assert popularity("apron") < viewed
    load("personalize-events/interactions.csv", column="weight=EVENT_VALUE")
    assert ("kettle", 120) in [
        (event["item_id"], event["weight"]) for event in api.get("/interactions")["interactions"]
    ]


def test_amplitudes_session_minus_one_is_no_basket(api, load):
    load("amplitude-no-session/export.json")
    assert [event["basket_id"] for event in api.get("/interactions")["interactions"]].count(None) == 4
    assert listed(api, strategy="bought-together", item_ids=["mug"])[0] == "spoon"


def test_prestashops_inactive_and_invisible_products_are_not_listed_and_its_lists_are_lists(api, load):
    assert load("prestashop-products/products.csv")["imported"] == 5
    assert sorted(listed(api)) == ["1", "2", "4"]
    assert matching(api, **{"Categories (x,y,z...)": "Kitchen"}) == ["1", "4"]
    assert matching(api, **{"Tags (x,y,z...)": "gift"}) == ["1", "2"]


def test_kohas_issues_are_the_loans_and_a_return_undoes_none(api, load):
    report = load("koha-statistics/statistics.csv")
    assert (report["skipped"], report["errors"], interest(api)) == (1, [], 4)
    assert sorted(listed(api, "21", strategy="buy-again")) == ["501", "502"]


def test_a_first_catalogue_makes_nothing_new_and_a_later_one_does(api, command, tmp_path):
    now = time.time()
    api.like("ann", "old", timestamp=now - 300 * 86_400)
    api.like("ann", "recent", timestamp=now - 3_600)
    catalogue = "sku,name\nold,Old\nrecent,Recent\nunsold,Unsold\nviewed,Viewed\n"
    for added, newest in (("", ["recent"]), ("added,Added\n", ["added", "recent"])):
        (tmp_path / "items.csv").write_text(catalogue + added)
        command(tmp_path / "items.csv")
        api.like("bob", "viewed", type="view")
        assert listed(api, strategy="new", window="7d") == newest
