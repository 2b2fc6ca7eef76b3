import pytest
from playwright.sync_api import expect

from tests.support import shop
from tests.support.console import MARKUP, button, card, chart, drop, go_to, recommended, titles

SCRIPT = "<script>alert(1)</script>"
TEA = "user_id,item_id\nann,tea\n"


def test_a_file_replaces_the_catalogue_once_that_is_confirmed(page, visit, api):
    page.refusals = {422}
    api.post("/items", [{"item_id": name, "title": name} for name in "abc"])
    visit(api, "start")
    file = drop(page, "items.csv", "id,title\na,A\n")
    file.get_by_text("Reading options").click()
    file.get_by_label("This is the whole catalogue").check()
    expect(file.get_by_role("alert")).to_contain_text("tick “Replace even if over half goes”")
    file.get_by_label("Replace even if over half goes").check()
    expect(file).to_contain_text("It lacks 2 items of the catalogue")
    button(file, "Import 1 row").click()
    expect(file).to_contain_text("Imported 1 row of items")
    assert api.top() == ["a"]


def test_from_an_empty_server_to_an_explanation_and_a_rollback(page, embedded):
    server, records = embedded.serve(), shop.records()
    api = server.api
    page.goto(server.url)
    expect(page.get_by_role("heading", level=1)).to_have_text("Start with a file")

    # The ids are under each other's names, and `score` is no rating.
    rows = "".join(f"{event['user_id']},{event['item_id']},2\n" for event in records["interactions"])
    orders = drop(page, "orders.csv", "item,user,score\n" + rows)
    expect(orders.get_by_label("Read score as")).to_have_value("rating")
    orders.get_by_label("Read item as").select_option("User id")
    expect(orders.get_by_label("Read user as")).to_have_value("item_id")
    orders.get_by_label("Read score as").select_option("Weight")
    assert api.http.get("/v1/datasets").json()["datasets"] == []
    button(orders, "Import 1,320 rows").click()
    expect(orders).to_contain_text("Imported 1,320 rows of interactions")
    api.configure(schedule=None)
    stored = api.get("/interactions", limit=1)["interactions"][0]
    assert (stored["user_id"], stored["weight"], stored["rating"]) == ("u0", 2, None)

    catalogue = "sku,name\n" + "".join(f"i{number},{SCRIPT} {number}\n" for number in range(shop.ITEMS))
    page.get_by_label("Drop files here").set_input_files(
        {"name": "catalogue.csv", "mimeType": "text/csv", "buffer": catalogue.encode()}
    )
    button(page, "Import 80 rows").click()
    expect(page.get_by_role("article", name="catalogue.csv")).to_contain_text("Imported 80 rows of items")

    page.get_by_label("Tune it").uncheck()
    button(page, "Train").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(card(page, "Train a model")).to_contain_text("Version 1 is ready.")
    served = api.recommend("u0", explain=True)
    best = served["items"][0]
    assert best["title"].startswith(SCRIPT)
    card(page, "See recommendations").get_by_role("link", name=best["title"], exact=True).click()

    expect(recommended(page)).to_have_text(titles(served))
    *steps, total = chart(page, "Components")
    assert [value for _, value in steps] == pytest.approx([*best["explanation"]["components"].values()], abs=6e-4)
    assert total == ("Score", pytest.approx(best["score"], abs=6e-4))
    *causes, _ = chart(page, "Evidence")
    assert sum(value for _, value in causes) == pytest.approx(best["score"], abs=5e-3)
    leading = [line for line in best["explanation"]["evidence"][:3] if line["kind"] == "item"]
    assert {line["title"] for line in leading} < {label.splitlines()[0] for label, _ in causes}
    expect(page.locator("main script")).to_have_count(0)

    go_to(page, "Models and jobs")
    api.train(rank=2)
    page.reload()
    expect(page.get_by_role("listitem", name="Version 2")).to_contain_text("Active")
    assert titles(api.recommend("u0")) != titles(served)
    button(page.get_by_role("listitem", name="Version 1"), "Roll back").click()
    button(page.get_by_role("dialog"), "Roll back").click()
    expect(page.get_by_role("listitem", name="Version 1")).to_contain_text("Active")
    expect(button(page.get_by_role("listitem", name="Version 2"), "Activate")).to_be_visible()
    expect(page.get_by_role("listitem", name="Version 1")).to_contain_text("Rollback holds")
    expect(page.get_by_role("region", name="Schedule")).to_contain_text("until you train, or activate version 2")
    api.post("/models/2/activate")
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    expect(page.get_by_role("listitem", name="Version 2")).to_contain_text("Active")
    api.post("/models/1/activate")
    page.go_back()
    expect(recommended(page)).to_have_text(titles(served))


def test_each_refusal_points_to_the_control_that_settles_it(page, visit, api):
    page.refusals = {422}
    visit(api, "start")
    review = drop(page, "x.csv", "who,what,date\nann,tea,01/02/2024\nbob,jam,03/04/2024\n,jam,03/04/2024\n")
    alert = review.get_by_role("alert")
    expect(alert).to_contain_text("Use “This file holds”")
    expect(button(review, "Import")).to_be_disabled()
    review.get_by_label("This file holds").select_option("Interactions")
    expect(alert).to_contain_text("no user column")
    review.get_by_label("Read who as").select_option("User id")
    expect(alert).to_contain_text("no item column")
    review.get_by_label("Read what as").select_option("Item id")
    expect(alert).to_contain_text("Use “01/02/2024 is”")
    review.get_by_label("01/02/2024 is").select_option("1 February")
    expect(alert).to_contain_text("Mend that, or tick “Skip bad rows”.")
    review.get_by_label("Skip bad rows").check()
    button(review, "Import 2 rows").click()
    expect(review).to_contain_text("Imported 2 rows of interactions, and skipped 1")
    assert api.get("/interactions", user_id="ann")["interactions"][0]["timestamp"].startswith("2024-02-01")


def test_a_second_file_one_value_and_lists_can_be_given(page, visit, api):
    page.refusals = {422}
    visit(api, "start")
    lines = drop(page, "lines.csv", "order_id,product_id,product_name\n71,tea,Tea\n72,jam,Jam\n")
    expect(lines.get_by_role("alert")).to_contain_text("“Second file, to take missing columns from”")
    orders = {"name": "orders.csv", "mimeType": "text/csv", "buffer": b"order_id,user_id\n71,ann\n72,bob\n"}
    lines.get_by_label("Second file").set_input_files(orders)
    expect(lines).to_contain_text("Took user_id from")
    lines.get_by_label("One type for every row").fill("purchase")
    button(lines, "Import").click()
    expect(lines).to_contain_text("Imported 2 rows")
    [event] = api.get("/interactions", user_id="ann")["interactions"]
    assert (event["title"], event["type"], event["basket_id"]) == ("Tea", "purchase", "71")

    visits = drop(page, "visits.json", '[{"session": 1, "events": [{"aid": "tea"}, {"aid": "jam"}]}, {"session": 2}]')
    expect(visits.get_by_role("alert")).to_contain_text("“Path to the item”")
    visits.get_by_label("Path to the item").fill("events.aid")
    page.keyboard.press("Tab")
    expect(button(visits, "Import 2 rows")).to_be_enabled()

    items = drop(page, "stock.csv", "sku,tastes\ntea,green/mild\n")
    items.get_by_label("Read tastes as").select_option("Feature, as a list")
    items.get_by_text("Reading options").click()
    items.get_by_label("Lists are parted by").fill("/")
    page.keyboard.press("Tab")
    expect(items).to_contain_text("parted by '/'")
    button(items, "Import 1 row").click()
    expect(items).to_contain_text("Imported")
    assert api.get("/items/tea")["features"] == {"tastes": ["green", "mild"]}


def test_features_can_be_kept_as_text_or_ignored_and_a_file_name_gives_the_kind(page, visit, api):
    visit(api, "start")
    items = drop(page, "stock.csv", "item_id,title,size,cost\ntea,Tea,12,3\n")
    items.get_by_label("Read size as").select_option("Feature, as text")
    items.get_by_label("Read cost as").select_option("Ignored")
    button(items, "Import 1 row").click()
    expect(items).to_contain_text("Imported")
    assert api.get("/items/tea")["features"] == {"size": "12"}

    edges = drop(page, "item_edges.csv", "source,target\ntea,jam\n")
    button(edges, "Import 1 row").click()
    expect(card(page, "Add data").get_by_role("definition")).to_have_text(["0", "0", "2", "0", "1"])


def test_a_column_that_is_ignored_and_then_restored_is_read_as_at_first(page, visit, api):
    visit(api, "start")
    header = "Name,Email,Lineitem sku,Lineitem quantity,Lineitem price,Lineitem discount\n"
    orders = drop(page, "orders.csv", header + "#1,ann@example.com,tea,2,10.00,3.00\n")
    for name, first in ("Lineitem discount", "Part of “Revenue”"), ("Lineitem price", "The item's feature"):
        chooser = orders.get_by_label(f"Read {name} as")
        expect(chooser.locator(":checked")).to_have_text(first)
        for role in "Ignored", first:
            with page.expect_response("**/imports?*"):
                chooser.select_option(role)
            expect(button(orders, "Import 1 row")).to_be_enabled()
    button(orders, "Import 1 row").click()
    expect(orders).to_contain_text("Imported")
    assert [event["revenue"] for event in api.get("/interactions")["interactions"]] == [17]


def test_an_import_whose_answer_is_lost_is_looked_up(page, visit, api):
    def lose_the_answer(route):
        route.fetch(post_data=TEA)
        route.abort()

    page.refusals = {404, 504, "ERR_FAILED"}
    visit(api, "start")
    review = drop(page, "a.csv", TEA)
    expect(button(review, "Import 1 row")).to_be_enabled()
    page.route("**/imports?*", lambda route: route.fulfill(status=504), times=1)
    button(review, "Import 1 row").click()
    expect(review).to_contain_text("Not imported")
    page.route("**/imports?*", lose_the_answer, times=1)
    button(review, "Try again").click()
    expect(review).to_contain_text("Imported 1 row of interactions")
    expect(card(page, "Add data").get_by_role("definition")).to_have_text(["1", "1", "1", "0", "0"])
    assert len(api.get("/imports")["imports"]) == 1


def test_a_reload_during_imports_shows_how_each_ended(page, visit, api):
    page.refusals = {404}
    page.on("dialog", lambda dialog: dialog.accept())
    visit(api, "start")
    reviews = [drop(page, name, TEA) for name in ("arrives.csv", "lost.csv")]
    held = []
    for review in reviews:
        expect(button(review, "Import 1 row")).to_be_enabled()
    page.route("**/imports?*", lambda route: held.append(route.request.url))
    for review in reviews:
        with page.expect_request("**/imports?*"):
            button(review, "Import 1 row").click()
    assert api.http.post(held[0], content=TEA).is_success
    page.reload()
    expect(reviews[0]).to_contain_text("Imported 1 row of interactions")
    expect(reviews[1]).to_contain_text("The file has not reached the server.")
    page.reload()
    expect(page.get_by_role("table", name="Recent imports")).to_contain_text("arrives.csv")
    expect(page.get_by_role("article")).to_have_count(0)


def test_an_import_is_undone_once_that_is_confirmed_with_the_later_ones_in_its_way(page, visit, api):
    api.like("bob", "jam")
    for name in (MARKUP, "again.csv"):
        api.http.post(f"{api.root}/imports", content=TEA, params={"filename": name})
    visit(api, "start")
    dialog = page.get_by_role("dialog")
    button(page, f"Undo {MARKUP}").click()
    button(dialog, "Cancel").click()
    assert api.get()["counts"]["interactions"] == 2
    button(page, f"Undo {MARKUP}").click()
    expect(dialog.get_by_role("listitem")).to_contain_text(["again.csv"])
    button(dialog, "Undo 2 imports").click()
    expect(page.get_by_role("cell", name="Undone")).to_have_count(2)
    expect(card(page, "Add data").get_by_role("definition")).to_have_text(["1", "1", "1", "0", "0"])
    expect(button(page, "Undo again.csv")).to_have_count(0)
