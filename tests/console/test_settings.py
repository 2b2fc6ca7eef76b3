import json
import re

import httpx
import pytest
from playwright.sync_api import expect

from store.domain.dataset_settings import DatasetSettings
from tests.support.console import MARKUP, add_chip, button, card, drop, go_to, group, type_in_turn

pytestmark = pytest.mark.one_tab


def leave(page):
    go_to(page, "Keys")
    button(page.get_by_role("dialog"), "Leave").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Keys")


def save(page, title):
    button(card(page, title), "Save").click()
    expect(card(page, title)).to_contain_text("Saved")


def test_every_setting_is_on_the_page_and_is_saved_without_touching_the_others(page, visit, api):
    api.configure(schedule=None, event_weights={"": 2, "__proto__": 0.5}, min_rating=3)
    visit(api, "settings")
    weights = group(page, "How much each kind of event counts")
    button(weights, "Add a weight").click()
    paths = page.locator("[data-path]").evaluate_all("fields => fields.map(field => field.dataset.path)")
    assert sorted(paths) == sorted(DatasetSettings.model_fields)

    type_in_turn(page, MARKUP, "-1")
    group(page, "Lowest rating that means a like").get_by_role("spinbutton").fill("")
    page.get_by_label("Which events").select_option("Only these events")
    add_chip(card(page, "What events mean"), "Event types", "purchase")
    save(page, "What events mean")
    button(page, "Add a word").click()
    type_in_turn(page, "rental", "rented")
    page.get_by_label("A reason may name").check()
    save(page, "How reasons are worded")
    api.configure(attribution_days=2)
    button(page, "Remove view").click()
    save(page, "Results and web pages")

    expected = {
        "event_weights": {"": 2, "__proto__": 0.5, MARKUP: -1},
        "min_rating": None,
        "seen_types": ["purchase"],
        "event_verbs": {"rental": "rented"},
        "name_friends": True,
        "attribution_days": 2,
        "public_event_types": ["click"],
    }
    settings = api.get()["settings"]
    assert {name: settings[name] for name in expected} == expected


def test_a_guessed_type_is_given_its_meaning_and_every_event_can_be_made_to_hide_its_item(page, visit, api):
    api.configure(schedule=None, event_meanings={"not yet sent": "want", "view": "none"})
    api.like("ann", "tea", "jam", type=MARKUP)
    api.like("ann", "tea", type="view")
    visit(api, "settings")
    rows = page.locator(".meanings li")
    expect(rows.first).to_contain_text(f"{MARKUP} Guessed2 events")
    rows.first.get_by_role("combobox").select_option("Look: weak interest")
    page.get_by_label("Meaning of view").select_option("Automatic")
    page.get_by_label("Which events").select_option("Every event")
    save(page, "What events mean")
    expect(rows.last.locator("option:checked")).to_have_text("Automatic: look")
    expect(rows.first).not_to_contain_text("Guessed")
    settings = api.get()["settings"]
    assert (settings["event_meanings"], settings["seen_types"]) == ({"not yet sent": "want", MARKUP: "look"}, ["*"])


def test_a_refused_setting_has_its_cause_beside_it_and_a_type_cannot_be_listed_twice(page, visit, api):
    page.refusals = {422}
    before = api.configure(schedule=None, event_weights={"buy": 5})["settings"]
    visit(api, "settings")
    button(page, "Add a weight").click()
    page.keyboard.type("buy\n")
    assert page.evaluate("document.activeElement.validationMessage") == "“buy” is already listed."
    versions = group(page, "Versions to keep")
    versions.get_by_role("spinbutton").fill("5000")
    page.keyboard.press("Enter")
    expect(versions.get_by_role("alert")).to_contain_text("less than or equal to 1000")
    assert api.get()["settings"] == before

    go_to(page, "Keys")
    expect(page.get_by_role("dialog")).to_contain_text("“Versions to keep” is not saved.")
    button(page.get_by_role("dialog"), "Cancel").click()
    expect(page).to_have_url(re.compile("/settings$"))
    expect(versions.get_by_role("spinbutton")).to_have_value("5000")
    leave(page)


def test_a_weight_for_a_type_that_no_event_has_is_pointed_out_under_its_field(page, visit, api):
    api.like("ann", "tea", type="purchase")
    visit(api, "settings")
    button(page, "Add a weight").click()
    page.keyboard.type("purchse")
    save(page, "What events mean")
    weights = group(page, "How much each kind of event counts")
    expect(weights.get_by_role("status")).to_contain_text("No event has the type 'purchse'")


def test_a_key_is_shown_once_and_works_until_it_is_revoked(page, visit, api, server):
    api.configure(schedule=None)
    visit(api, "keys")
    page.get_by_label("Name").fill(MARKUP)
    page.get_by_label("Role").select_option("Write")
    button(page, "Make the key").click()
    secret = group(page, "The new key").locator("code").inner_text()

    def write():
        return httpx.patch(server.url + api.root, json={}, headers={"Authorization": f"Bearer {secret}"}).status_code

    assert write() == 200
    page.reload()
    expect(page.get_by_role("cell").first).to_have_text(MARKUP)
    assert secret not in page.content()
    button(page, f"Revoke {MARKUP}").click()
    button(page.get_by_role("dialog"), "Revoke").click()
    expect(card(page, "Keys in use")).to_contain_text("no keys yet")
    assert write() == 401
    page.get_by_label("Role").select_option("Public")
    button(page, "Make the key").click()
    expect(page.get_by_role("cell").nth(1)).to_have_text("Public")


def test_a_double_click_makes_one_key_and_a_second_key_leaves_the_first_secret_in_view(page, visit, api):
    api.configure(schedule=None)
    visit(api, "keys")
    button(page, "Make the key").hover()
    for click in 1, 2:
        page.mouse.down(click_count=click)
        page.mouse.up(click_count=click)
        expect(page.get_by_role("button", name="Revoke")).to_have_count(1)
    page.get_by_label("Name").fill("second")
    button(page, "Make the key").click()
    expect(button(page, "Revoke second")).to_be_visible()
    expect(group(page, "The new key")).to_have_count(2)
    assert [key["name"] for key in api.get("/keys")["keys"]] == ["", "second"]


def test_a_dataset_is_deleted_once_its_name_is_typed_and_an_open_page_does_not_make_it_again(page, visit, api):
    def exists():
        return api.http.get(api.root).status_code == 200

    page.refusals = {404}
    api.like("ann", "tea")
    visit(api, "keys")
    page.get_by_label("Name").fill("late")
    api.http.delete(api.root)
    button(page, "Make the key").click()
    expect(card(page, "Make a key").get_by_role("alert")).to_contain_text(api.name)
    assert not exists()

    api.like("ann", "tea")
    visit(api, "settings")
    button(page, "Delete this dataset").click()
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("Its 1 event and 1 item go")
    dialog.get_by_label("Its name").fill("another")
    button(dialog, "Delete").click()
    assert exists()
    dialog.get_by_label("Its name").fill(api.name)
    button(dialog, "Delete").click()
    expect(page).not_to_have_url(re.compile(api.name))
    assert not exists()


def test_the_health_check_says_what_to_do_and_follows_an_import(page, visit, api):
    api.configure(schedule=None)
    api.like("ann", MARKUP)
    visit(api, "start")
    titles = card(page, "Check its health").get_by_role("listitem").filter(has_text="Items have titles")
    expect(titles).to_contain_text(f"1 of 1, such as “{MARKUP}”")
    expect(titles).to_contain_text("Import a file of items with titles")
    items = json.dumps([{"item_id": MARKUP, "title": "Tea"}])
    button(drop(page, "items.json", items), "Import 1 row").click()
    expect(titles.locator(".badge")).to_have_text("Yes")


def test_a_save_asks_before_it_turns_retraining_back_on_and_a_late_change_is_not_undone(page, visit, api):
    page.refusals = {412}
    api.configure(schedule="daily")
    visit(api, "settings")
    page.get_by_label("Hours between runs").fill("2")
    api.configure(schedule=None)
    button(page, "Save the schedule").click()
    dialog = page.get_by_role("dialog", name="Replace their change?")
    expect(dialog).to_contain_text('"enabled":false')
    theirs = api.configure(schedule={"enabled": False, "after_events": 5})["settings"]
    button(dialog, "Replace").click()
    expect(page.get_by_role("alert")).to_contain_text("somebody else has just changed this")
    assert api.get()["settings"] == theirs
    leave(page)


def test_shorter_retention_is_saved_only_once_it_is_confirmed(page, visit, api):
    api.like("ann", "tea", timestamp="2020-01-01")
    visit(api, "settings")
    group(page, "Days to keep events").get_by_role("spinbutton").fill("30")
    button(card(page, "Old data"), "Save").click()
    expect(page.get_by_role("dialog", name="Delete older data?")).to_be_visible()
    assert api.get()["settings"]["keep_events_days"] is None
    button(page, "Save and delete").click()
    expect(card(page, "Old data")).to_contain_text("deletes older events: 1 now")
