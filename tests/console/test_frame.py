import pytest
from playwright.sync_api import expect

from tests.support.console import button, card, drop, go_to, recommended


def sign_in(page, key):
    page.get_by_label("Key", exact=True).fill(key)
    page.keyboard.press("Enter")


def test_a_key_is_asked_for_and_the_bookmark_then_opens(page, server, shop):
    page.refusals = {401}
    page.goto(f"{server.url}/#/{shop.name}/explore?user=u3")
    sign_in(page, "wrong")
    expect(page.get_by_role("alert")).to_contain_text("The key is not known")
    sign_in(page, server.admin_key)
    expect(page.get_by_role("heading", level=1)).to_have_text("User u3")
    assert page.evaluate("localStorage.length") == 0
    page.reload()
    expect(recommended(page)).to_have_count(10)
    button(page, "Sign out").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("This server needs a key")
    assert page.evaluate("sessionStorage.length") == 0


def test_a_read_key_sees_its_dataset_alone_and_is_offered_no_write(page, server, shop, api):
    page.refusals = {401}
    api.like("ann", "tea")
    key = shop.post("/keys", {"role": "read"})
    page.goto(f"{server.url}/#/{api.name}/explore")
    sign_in(page, key["key"])
    page.get_by_role("link", name="Open its dataset").click()
    expect(page.get_by_label("Dataset", exact=True).get_by_role("option")).to_have_text([shop.name])
    page.get_by_role("link", name="u0", exact=True).click()
    card(page, "History").get_by_role("button").first.click()
    expect(card(page, "Recommendations")).to_contain_text("What if: 1 change")

    go_to(page, "Start")
    expect(page.get_by_role("main")).to_contain_text("cannot train")
    expect(page.locator("main input, main button")).to_have_count(0)
    go_to(page, "Settings")
    expect(page.get_by_label("Versions to keep").last).to_be_disabled()
    expect(page.get_by_role("main").get_by_role("button")).to_have_count(0)
    go_to(page, "Sources")
    expect(page.get_by_role("heading", level=1)).to_have_text("Sources need the admin key")
    go_to(page, "Keys")
    expect(page.get_by_role("heading", level=1)).to_have_text("Keys need the admin key")
    go_to(page, "Placements")
    page.get_by_role("link", name="Try one").click()
    expect(card(page, "Preview").locator("ol summary")).to_have_count(10)
    expect(button(page, "Save")).to_have_count(0)
    go_to(page, "Models and jobs")
    expect(page.get_by_label("Hours between runs")).to_be_disabled()
    expect(page.get_by_role("main").get_by_role("button")).to_have_text(["Version 1"])

    shop.delete(f"/keys/{key['id']}")
    page.reload()
    expect(page.get_by_role("alert")).to_contain_text("revoked")


def test_a_public_key_is_refused_and_can_be_signed_out_of(page, server, api):
    page.refusals = {401, 403}
    key = api.post("/keys", {"role": "public"})
    page.goto(server.url)
    sign_in(page, key["key"])
    expect(page.get_by_role("alert")).to_contain_text("public key")
    button(page, "Sign out").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("This server needs a key")


def test_a_new_dataset_is_named_filled_and_left_for_another(page, visit, shop, api):
    visit(shop, "insights")
    page.get_by_label("Dataset", exact=True).select_option("New dataset…")
    page.get_by_role("dialog").get_by_label("Name").fill(api.name)
    page.keyboard.press("Enter")
    button(drop(page, "a.csv", "user_id,item_id\nann,tea\n"), "Import 1 row").click()
    expect(button(page, "Train")).to_be_visible()
    go_to(page, "Insights")
    expect(page.get_by_text("There is no model yet.")).to_be_visible()
    page.get_by_label("Dataset", exact=True).select_option(shop.name)
    expect(page.get_by_role("table", name="Affinities")).to_be_visible()


@pytest.mark.parametrize(
    ("place", "last"),
    [
        ("start", ".tiles"),
        ("sources", ".nothing"),
        ("explore?user=u0&why=i1", "[open] .bars"),
        ("insights", ".heat-map"),
        ("models", ".curve"),
        ("settings", ".chip"),
        ("keys", ".nothing"),
    ],
)
def test_no_page_is_wider_than_a_phone(page, visit, shop, place, last):
    page.set_viewport_size({"width": 340, "height": 700})
    visit(shop, place)
    page.locator(last).first.wait_for()
    expect(page.get_by_role("status", name="Loading")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


def test_the_theme_follows_the_system_until_it_is_chosen(page, visit, api):
    dark, light, body = "rgb(18, 21, 22)", "rgb(246, 246, 243)", page.locator("body")
    page.emulate_media(color_scheme="dark")
    visit(api, "start")
    expect(body).to_have_css("background-color", dark)
    button(page, "Dark theme").click()
    page.reload()
    expect(body).to_have_css("background-color", light)


def test_the_page_forbids_markup_from_strings_and_foreign_scripts(page, server):
    page.refusals = {401}
    policy = page.goto(server.url).headers["content-security-policy"]
    page.get_by_label("Key", exact=True).wait_for()
    assert {"default-src 'none'", "script-src 'self'", "require-trusted-types-for 'script'"} < {*policy.split("; ")}


def test_the_api_reference_works_from_installed_files(page, server):
    page.goto(f"{server.url}/docs")
    page.locator(".opblock-summary", has_text="/healthz").click()
    button(page, "Try it out").click()
    button(page, "Execute").click()
    expect(page.locator(".live-responses-table tbody .response-col_status")).to_have_text("200")
