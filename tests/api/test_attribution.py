"""Which lists are logged, and which events are credited to them."""

import time
from threading import Event

import pytest

from service.experiments import writer
from store.domain.dataset_settings import DAY
from store.domain.errors import UnavailableError
from tests.support.api import Api
from tests.support.experiments import counts, report, show
from tests.support.metrics import scrape, total
from tests.support.servers import wait_until


@pytest.fixture
def api(api):
    api.post("/items", [{"item_id": name} for name in ("tea", "jam", "urn")])
    api.call("PUT", "/placements/home", {})
    return api


@pytest.fixture(scope="module")
def other_http(other_app):
    with other_app() as http:
        yield http


@pytest.fixture
def other(api, other_http, monkeypatch):
    """The dataset through another process, which writes no list until `other.release()`."""
    backend = other_http.app.state.backend
    released = Event()
    write = writer.write_impressions

    def write_when_released(db, *arguments, **options):
        if db is backend.db:
            released.wait(60)
        write(db, *arguments, **options)

    def release():
        released.set()
        wait_until(backend.experiments.flush)

    monkeypatch.setattr(writer, "write_impressions", write_when_released)
    other = Api(other_http, name=api.name)
    other.release = release
    yield other
    release()


def test_list_is_in_the_very_next_report_and_is_no_interaction(api):
    assert len({show(api, "ann", "tea"), show(api, "ann", "tea"), show(api, "bob", "jam")}) == 3
    api.recommend("cy", placement="home", preview=True)
    api.recommend("cy")
    assert counts(api) == (2, 3, {})
    assert (api.get()["counts"]["users"], len(api.top("ann"))) == (0, 3)


def test_retried_event_is_credited_once_and_keeps_its_list_when_sent_without_it(api):
    shown = show(api, "ann", "tea")
    for named in (shown, shown, None):
        api.like("ann", "tea", type="purchase", revenue=4.5, recommendation_id=named)
    [variant] = report(api)["variants"]
    assert (variant["events"], variant["revenue"], variant["response_rate"]) == ({"purchase": 1}, 4.5, 1)


def test_id_counts_only_for_the_user_and_the_items_of_its_list(api):
    shown = show(api, "ann", "tea")
    api.like("bob", "tea", recommendation_id=shown)
    api.like("ann", "jam", recommendation_id=shown)
    for made_up in ("x' OR 1=1", "r" + "f" * 22, "r" + "f" * 14 + "7" * 8):
        api.like("ann", "tea", recommendation_id=made_up)
    assert (counts(api), api.get()["counts"]["interactions"]) == ((1, 1, {}), 3)


def test_later_events_are_credited_for_attribution_days_in_whatever_order_they_arrive(api):
    now = time.time()
    shown = show(api, "ann", "tea")
    for event_type, days in (("before", -1), ("soon", 6.9), ("late", 7.1)):
        api.like("ann", "tea", type=event_type, timestamp=now + days * DAY)
    api.like("ann", "tea", type="same second", timestamp=int(now))
    api.like("ann", "tea", type="click", timestamp=now, recommendation_id=shown)
    assert set(counts(api)[-1]) == {"click", "same second", "soon"}
    api.configure(attribution_days=8)
    assert set(counts(api)[-1]) == {"click", "same second", "soon", "late"}


def test_later_event_goes_to_the_last_list_named_and_back_when_that_click_is_deleted(api):
    api.call("PUT", "/placements/cart", {})
    api.like("ann", "tea", type="view", recommendation_id=show(api, "ann", "tea"))
    api.like("ann", "tea", type="click", recommendation_id=show(api, "ann", "tea", placement="cart"))
    api.like("ann", "tea", type="purchase")
    assert (counts(api, "cart")[-1], counts(api)[-1]) == ({"click": 1, "purchase": 1}, {"view": 1})
    api.delete("/interactions", user_id="ann", type="click")
    assert (counts(api, "cart")[-1], counts(api)[-1]) == ({}, {"view": 1, "purchase": 1})


def test_event_that_arrives_before_another_process_has_written_its_list_is_credited(api, other):
    api.like("ann", "tea", type="click", recommendation_id=show(other, "ann", "tea"))
    assert counts(api) == (0, 0, {})
    other.release()
    assert counts(api) == (1, 1, {"click": 1})


def test_lists_and_credit_follow_a_visitor_who_signs_in(api, other):
    show(api, "ann", "urn")
    api.like("ann", "tea", type="click")
    api.like("visitor", "tea", type="click", recommendation_id=show(api, "visitor", "tea"))
    assert counts(api) == (2, 2, {"click": 1})
    buffered = show(other, "visitor", "jam")
    api.post("/merges", {"source": "visitor", "target": "ann"})
    api.like("ann", "tea", type="purchase")
    api.like("ann", "jam", type="view", recommendation_id=buffered)
    other.release()
    assert counts(api) == (1, 3, {"click": 1, "purchase": 1, "view": 1})


def test_erasure_takes_the_lists_that_any_process_holds_but_not_later_ones(api, other):
    api.like("ann", "tea", recommendation_id=show(api, "ann", "tea"))
    show(api, "only shown", "tea")
    for user_id in ("ann", "only buffered", "merged"):
        show(other, user_id, "jam")
    api.post("/merges", {"source": "merged", "target": "ann"})
    api.delete("/users/only shown")
    api.delete("/users/only buffered", status=404)
    api.delete("/users/ann")
    show(other, "ann", "urn")
    other.release()
    assert counts(api) == (1, 1, {})


def test_buffered_list_of_a_deleted_placement_or_dataset_reaches_no_successor(api, other):
    show(other, "ann", "tea")
    api.delete("/placements/home")
    api.call("PUT", "/placements/home", {})
    other.release()
    assert counts(api) == (0, 0, {})
    show(other, "ann", "tea")
    api.delete()
    api.call("PUT", "/placements/home", {})
    other.release()
    assert counts(api) == (0, 0, {})


def test_list_with_no_user_counts_as_a_list_alone(api):
    api.like("ann", "tea", recommendation_id=show(api, None, "tea"))
    assert counts(api) == (0, 1, {})
    assert ["1 of the lists had no user_id" in warning for warning in report(api)["warnings"]] == [True]


def test_full_buffer_drops_lists_and_counts_them_but_still_answers(api, other, monkeypatch):
    dropped = total(scrape(api.http), "whyrec_impressions_dropped_total")
    monkeypatch.setattr(writer, "CAPACITY", 30)
    for number in range(5):
        show(other, f"u{number}", "tea")
    other.release()
    assert counts(api) == (3, 3, {})
    assert total(scrape(api.http), "whyrec_impressions_dropped_total") == dropped + 2


def test_batch_whose_commit_was_not_confirmed_is_stored_once(api, monkeypatch):
    def write_and_lose_the_answer(*arguments, **options):
        monkeypatch.undo()
        writer.write_impressions(*arguments, **options)
        raise UnavailableError("The connection to the database was lost.")

    dropped = total(scrape(api.http), "whyrec_impressions_dropped_total")
    monkeypatch.setattr(writer, "write_impressions", write_and_lose_the_answer)
    show(api, "ann", "tea")
    wait_until(api.http.app.state.backend.experiments.flush)
    assert counts(api) == (1, 1, {})
    assert total(scrape(api.http), "whyrec_impressions_dropped_total") == dropped


def test_metrics_count_each_variants_lists_and_credited_events(api):
    api.call("PUT", "/placements/home", {"variants": [{"name": 'say "a"', "share": 1}]})
    api.like("ann", "tea", "jam", recommendation_id=show(api, "ann", "tea", "jam"))
    report(api)
    labels = {"dataset": api.name, "placement": "home", "variant": 'say "a"'}
    found = scrape(api.http)
    assert [total(found, name, **labels) for name in ("whyrec_impressions_total", "whyrec_credited_events")] == [1, 2]


@pytest.mark.parametrize("file_format", ["csv", "jsonl", "parquet"])
def test_export_imports_back_with_its_credit_and_revenue(api, file_format):
    shown = show(api, "ann", "tea")
    api.like("ann", "tea", type="click", timestamp=time.time(), recommendation_id=shown)
    api.like("ann", "tea", type="purchase", timestamp=time.time() + 60, revenue=4.5)
    before = api.get("/interactions"), report(api)
    file = api.http.get(f"{api.root}/exports/interactions", params={"format": file_format}).content
    api.delete("/interactions", user_id="ann")
    assert counts(api) == (1, 1, {})
    assert api.http.post(f"{api.root}/imports", content=file).json()["warnings"] == []
    assert (api.get("/interactions"), report(api)) == before
    assert (before[0]["interactions"][0]["recommendation_id"], before[1]["variants"][0]["revenue"]) == (shown, 4.5)
