"""The search that led to an event: how it comes in, what keeps it, and how it goes out."""

import json

import pytest

AWKWARD = ['=HYPERLINK("x")', "'; DROP TABLE interactions; --", "<b>tea</b>", " null ", "007", "(not set)", "é" * 200]


def queries(api, **which):
    return [event["query"] for event in api.get("/interactions", **which)["interactions"]]


def import_text(api, text):
    return api.http.post(f"{api.root}/imports", content=text).raise_for_status().json()


@pytest.mark.parametrize("file_format", ["csv", "jsonl", "parquet"])
def test_query_is_kept_as_typed_through_an_export_and_an_import(api, new_api, file_format):
    typed = [*AWKWARD, " \t", None]
    api.post("/interactions", [{"user_id": "ann", "item_id": f"i{n}", "query": text} for n, text in enumerate(typed)])
    assert queries(api) == [*AWKWARD, None, None]
    copy = new_api()
    import_text(copy, api.http.get(f"{api.root}/exports/interactions", params={"format": file_format}).content)
    assert queries(copy) == queries(api)
    copy.delete()


def test_overlong_query_is_refused_and_nothing_is_stored(api):
    api.like("ann", "tea")
    events = [{"user_id": "bob", "item_id": "tea", "query": "x" * length} for length in (200, 201)]
    detail = api.post("/interactions", events, status=422)["detail"]
    assert "row 2" in detail and "query" in detail and "200 characters" in detail
    assert queries(api) == [None]


@pytest.mark.parametrize("known_by", [{"event_id": "e"}, {"timestamp": 1_700_000_000}, {}])
def test_retry_keeps_the_query_unless_it_brings_another(api, known_by):
    for sent, kept in (("green tea", "green tea"), (None, "green tea"), ("sencha", "sencha")):
        api.like("ann", "tea", query=sent, **known_by)
        assert queries(api) == [kept]


def test_merge_moves_queries_and_gives_one_to_the_same_event_that_lacked_it(api):
    api.like("anon:1", "jam", "tea", timestamp=1_700_000_000, query="breakfast")
    api.like("ann", "tea", timestamp=1_700_000_000)
    api.post("/merges", {"source": "anon:1", "target": "ann"})
    assert queries(api, user_id="ann") == ["breakfast", "breakfast"]


@pytest.mark.one_database
@pytest.mark.parametrize("heading", ["query", "Search Term", "search_query"])
def test_file_gives_queries_and_keeps_the_event_whose_query_is_too_long(api, heading):
    cells = ["green tea", "", "(not set)", "x" * 201]
    rows = "".join(f"ann,i{number},{cell}\n" for number, cell in enumerate(cells))
    assert "longer than 200" in json.dumps(import_text(api, f"user_id,item_id,{heading}\n{rows}"))
    assert queries(api) == ["green tea", None, None, None]


@pytest.mark.one_database
def test_query_string_of_an_address_is_no_search(api):
    import_text(api, "user_id,item_id,query\nann,jam,utm_source=mail&page=2\nann,tea,?ref=home\n")
    assert queries(api) == [None, None]


@pytest.mark.one_database
def test_search_term_among_the_parameters_of_google_analytics_is_the_query(api):
    event = {"user_pseudo_id": "1.2", "event_name": "select_item", "event_timestamp": 1_700_000_000_000_000}
    parameters = [{"key": "search_term", "value": {"string_value": 'thé 7" cup'}}]
    import_text(api, json.dumps(event | {"event_params": parameters, "items": [{"item_id": "tea"}]}))
    assert queries(api) == ['thé 7" cup']


def test_trackers_call_gives_its_query(api):
    secret = "a secret of some length"
    api.call("PUT", "/sources/site", {"kind": "rudderstack", "secret": secret})
    call = {"type": "track", "event": "Product Clicked", "userId": "ann", "messageId": "m-1"}
    body = call | {"properties": {"product_id": "tea", "query": "green tea"}}
    headers = {"Authorization": f"Bearer {secret}"}
    api.http.post(f"{api.root}/sources/site/events", json=body, headers=headers).raise_for_status()
    assert queries(api) == ["green tea"]
