import sqlite3
from contextlib import closing
from random import Random

import pytest
from playwright.sync_api import expect

from tests.compatibility.answers import ADMIN_KEY, RELEASE, unpack
from tests.support import funnel
from tests.support.console import button, card, chart, go_to
from tests.support.shop import START, timed_events


def test_a_version_stands_beside_popularity_with_its_curve(page, visit, shop):
    model = shop.get("/models/1")
    visit(shop, "models")
    assert dict(chart(page, "Ranking quality")) == pytest.approx(
        {"This model": model["metrics"]["ndcg"], "Popularity": model["metrics"]["popularity"]["ndcg"]}, abs=6e-4
    )
    expect(page.get_by_role("img", name="Error while learning").locator("i")).to_have_count(
        len(model["curves"]["objective"])
    )
    expect(card(page, "Version 1 in detail")).to_contain_text("Not replayed: the events have no times")


def test_a_timed_version_stands_beside_each_simple_rule(page, visit, timed_shop):
    replay = timed_shop.get("/models/1")["metrics"]["replay"]
    visit(timed_shop, "models")
    labels = "This model", "Popularity", "Trending", "Own items again"
    expected = dict(zip(labels, [replay["ndcg"], *replay["rules"].values()], strict=True))
    assert (
        dict(chart(page, "Replay")) == dict(chart(page, "Guessing what came next")) == pytest.approx(expected, abs=6e-4)
    )
    expect(card(page, "Version 1 in detail")).to_contain_text("better than the best simple rule")


def test_a_version_says_what_training_decided(page, visit, timed_shop):
    model = timed_shop.get("/models/1")
    visit(timed_shop, "models")
    expect(page.locator(".decisions p")).to_have_text(model["decisions"])
    weights = dict(chart(page, "Weights of the meanings"))
    assert weights == pytest.approx(model["params"]["meaning_weights"], abs=0.06)


@pytest.mark.parametrize(
    ("item_at", "sentence"),
    [
        (lambda hour: hour // 24, "so lists hold what is trending."),
        (lambda hour: int(Random(hour).random() < 0.2), "so lists hold the most popular items."),
    ],
    ids=["the item of the day", "steady favourites"],
)
def test_where_everybody_comes_once_a_version_says_what_it_serves(page, visit, api, item_at, sentence):
    api.configure(schedule=None)
    events = [{"user_id": hour, "item_id": item_at(hour), "timestamp": START + 3600 * hour} for hour in range(960)]
    api.post("/interactions", events)
    assert api.train(measure=True)["metrics"]["signals"] == ["trend"]
    visit(api, "models")
    assert [*dict(chart(page, "Replay"))] == ["This model", "Popularity", "Trending"]
    assert sentence in page.locator(".decisions").inner_text()


def test_a_version_from_the_release_says_why_it_has_no_replay(page, embedded):
    unpack(RELEASE, embedded.settings["data_dir"])
    server = embedded.serve("--no-worker", admin_key=ADMIN_KEY)
    page.add_init_script(f"sessionStorage.setItem('whyrec.key', '{ADMIN_KEY}')")
    page.goto(f"{server.url}/#/shop/models?version=1")
    expect(page.get_by_role("table", name="Measures")).to_contain_text("Popularity")
    assert "this model is older than replays" in page.locator(".replay").inner_text()


def test_the_form_turns_off_times_and_text_and_the_version_says_why_it_has_no_replay(page, visit, api):
    api.configure(schedule=None)
    api.post("/interactions", timed_events(visits=100))
    visit(api, "models")
    for label in ("Tune it", "Use times", "Use titles"):
        page.get_by_label(label).uncheck()
    button(page, "Train").click()
    expect(card(page, "Version 1 in detail")).to_contain_text("its job said to ignore times")
    params = api.get("/models/1")["params"]
    assert (params["use_time"], params["use_text"]) == (False, False)
    page.get_by_label("What to learn").select_option("omic")
    expect(page.get_by_label("Use times")).to_be_hidden()


def test_a_rating_model_and_a_completion_have_their_own_measures(page, visit, api):
    rating = api.add_shop(rated=True).train("omic", measure=True)
    api.train("joint-completion", iterations=5, trials=1)
    visit(api, "models")
    expect(page.get_by_role("table", name="Errors")).to_contain_text("aisle")
    assert chart(page, "Rating error")[0] == ("This model", pytest.approx(rating["metrics"]["rmse"], abs=6e-4))
    button(page, "Version 1").click()
    page.get_by_role("link", name="See what it has learnt").click()
    expect(card(page, "What features and links gained")).to_contain_text("Not measured")
    expect(page.get_by_role("img", name="Users' keenness")).to_be_visible()


def test_a_failed_job_shows_its_cause_and_a_running_one_can_be_cancelled(page, visit, api):
    api.add_shop()
    visit(api, "models")
    page.get_by_label("What to learn").select_option("grals")
    button(page, "Train").click()
    expect(page.get_by_role("alert")).to_contain_text("failed")
    expect(card(page, "Jobs")).to_contain_text(api.get("/jobs")["jobs"][0]["error"])

    job = api.post("/jobs", {"tune": True, "params": {"trials": 200, "iterations": 200}})
    page.reload()
    expect(card(page, "Train")).to_contain_text("%")
    button(card(page, "Train"), f"Cancel job {job['id']}").click()
    expect(card(page, "Jobs")).to_contain_text("cancelled")
    assert api.get("/models")["models"] == []


def test_the_schedule_is_saved_or_refused_with_the_cause(page, visit, api):
    page.refusals = {422}
    api.like("ann", "tea")
    visit(api, "models")
    page.get_by_label("Hours between runs").fill("1.5")
    page.get_by_label("Early, after events").fill("")
    page.get_by_label("Or cron").fill("often")
    button(page, "Save the schedule").click()
    expect(page.get_by_role("alert")).to_contain_text("or a cron expression that fires")
    page.get_by_label("Or cron").fill("")
    button(page, "Save the schedule").click()
    expect(card(page, "Schedule")).to_contain_text("Saved")
    saved = {"enabled": True, "cron": None, "interval_seconds": 5400, "after_events": None}
    assert api.get()["settings"]["schedule"] == saved
    page.get_by_label("Or cron").fill("Weekly")
    button(page, "Save the schedule").click()
    expect(page.get_by_label("Hours between runs")).to_have_value("168")
    assert api.get()["settings"]["schedule"] == saved | {"interval_seconds": 168 * 3600}


def test_model_that_cannot_be_loaded_is_announced_on_every_page(page, visit, api, server):
    api.add_shop().train()
    api.train(seed=1)
    database = server.log.parent / "data/whyrec.db"
    with closing(sqlite3.connect(database, timeout=60)) as db, db:
        own = "version = 1 AND dataset_id = (SELECT id FROM datasets WHERE name = ?)"
        # Under a new number, since the server may still hold version 1.
        db.execute(f"UPDATE models SET version = 3, checksum = 'wrong' WHERE {own}", [api.name])
    api.top("u1")
    api.post("/models/3/activate")
    api.top("u1")
    for place in ("models", "explore"):
        visit(api, place)
        expect(page.get_by_role("alert")).to_contain_text("Version 3 cannot be loaded")


def test_each_goal_is_shown_beside_its_rules_and_is_chosen_in_the_settings(page, visit, api):
    goals = funnel.fill(api).train(measure=True)["metrics"]["goals"]
    visit(api, "models?version=1")
    for goal, replay in goals.items():
        shown = dict(chart(page, f"The goal {goal}"))
        assert shown["This model"] == pytest.approx(replay["ndcg"], abs=0.001)
        assert shown["Own carts and views"] == pytest.approx(replay["rules"]["open_items"], abs=0.001)
    assert len(goals) == 2

    go_to(page, "Settings")
    page.get_by_role("combobox", name="What personal lists aim at").select_option(
        label="What they buy, times its price"
    )
    button(card(page, "What events mean"), "Save").click()
    expect(page.get_by_text("Saved", exact=True)).to_be_visible()
    assert api.get()["settings"]["goal"] == "revenue"
