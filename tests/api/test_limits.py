"""Each limit lets through what is at it and refuses what is past it, and hostile values get a clear refusal."""

import gzip
import io
import json
import zipfile
from threading import Event

import pytest

from store.domain import limits
from store.domain.settings import MEGABYTE
from tests.support.api import QUICK
from worker.loop import work_once

EVENT = {"user_id": "ann", "item_id": "tea"}


def user(**features):
    return [{"user_id": "ann", "features": features}]


def wide(length):
    """Text of four bytes a letter that does not compress: the hardest for an index."""
    return "".join(chr(0x20000 + place * 7919 % 40_000) for place in range(length))


SIZED = {
    "id": (limits.MAX_ID_LENGTH, "/interactions", lambda n: [{"user_id": wide(n), "item_id": wide(n)[::-1]}]),
    "type": (limits.MAX_TYPE_LENGTH, "/interactions", lambda n: [EVENT | {"type": wide(n)}]),
    "batch": (limits.MAX_BATCH_RECORDS, "/interactions", lambda n: [EVENT] * n),
    "title": (limits.MAX_TITLE_LENGTH, "/items", lambda n: [{"item_id": "tea", "title": wide(n)}]),
    "features": (limits.MAX_FEATURES, "/users", lambda n: user(**{f"f{place}": 1 for place in range(n)})),
    "feature name": (limits.MAX_FEATURE_NAME_LENGTH, "/users", lambda n: user(**{wide(n): 1})),
    "feature text": (limits.MAX_FEATURE_TEXT_LENGTH, "/users", lambda n: user(about=wide(n))),
    "list": (limits.MAX_LIST_LENGTH, "/users", lambda n: user(embedding=[0.5] * n)),
    "k": (limits.MAX_K, "/recommendations", lambda n: {"k": n}),
    "history": (limits.MAX_IDS_IN_QUERY, "/recommendations", lambda n: {"history": ["tea"] * n}),
    "filter": (limits.MAX_FILTER_KEYS, "/recommendations", lambda n: {"filter": dict.fromkeys(map(str, range(n)), 1)}),
    "users": (limits.MAX_BATCH_USERS, "/recommendations/batch", lambda n: {"user_ids": ["bo"] * n}),
}
INVALID_TEXTS = ['"a\\u0000b"', '"\\ud800"', '"\\udc00\\ud800"']
INVALID_NUMBERS = ["NaN", "Infinity", "-Infinity", "1e400", "1e300", "9" * 400]
TEXT_PLACES = [
    ("/interactions", '[{"user_id": ?, "item_id": "a"}]'),
    ("/interactions", '[{"user_id": "a", "item_id": "a", "type": ?}]'),
    ("/interactions", '[{"user_id": "a", "item_id": "a", "timestamp": ?}]'),
    ("/interactions", '[{"user_id": "a", "item_id": "a", ?: 1}]'),
    ("/items", '[{"item_id": "a", "title": ?}]'),
    ("/items", '[{"item_id": "a", "features": {?: 1}}]'),
    ("/users", '[{"user_id": "a", "features": {"f": [?]}}]'),
    ("/user-edges", '[{"source": "a", "target": ?}]'),
    ("/merges", '{"source": ?, "target": "a"}'),
    ("/keys", '{"role": "read", "name": ?}'),
    ("/jobs", '{"model": ?}'),
    ("/jobs", '{"params": {?: 1}}'),
    ("/jobs", '{"params": {"user_groups": ?}}'),
    ("/recommendations", '{"friends": [?]}'),
    ("/recommendations", '{"filter": {"aisle": {"gte": ?}}}'),
    ("", '{"event_weights": {?: 1}}'),
    ("", '{"schedule": ?}'),
]
NUMBER_PLACES = [
    ("/interactions", '[{"user_id": "a", "item_id": "a", "weight": ?}]'),
    ("/interactions", '[{"user_id": "a", "item_id": "a", "rating": ?}]'),
    ("/interactions", '[{"user_id": "a", "item_id": "a", "timestamp": ?}]'),
    ("/interactions", '[{"user_id": ?, "item_id": "a"}]'),
    ("/users", '[{"user_id": "a", "features": {"f": [1, ?]}}]'),
    ("/item-edges", '[{"source": "a", "target": "b", "weight": ?}]'),
    ("/jobs", '{"params": {"rank": ?}}'),
    ("/jobs", '{"params": {"regularization": ?}}'),
    ("/recommendations", '{"k": ?}'),
    ("/recommendations", '{"diversity": ?}'),
    ("/recommendations", '{"features": {"age": ?}}'),
    ("/recommendations", '{"filter": {"price": {"lt": ?}}}'),
    ("", '{"min_rating": ?}'),
    ("", '{"schedule": {"interval_seconds": ?}}'),
]


def send(api, path, content, http=None):
    return (http or api.http).request("POST" if path else "PATCH", api.root + path, content=content)


@pytest.mark.parametrize("name", SIZED)
def test_limit_is_exact_and_its_refusal_states_it(api, name):
    limit, path, body = SIZED[name]
    api.like("bo", "tea")
    api.post(path, body(limit))
    assert str(limit) in api.post(path, body(limit + 1), status=422)["detail"].replace(",", "")


def test_features_cannot_pass_their_limit_by_instalments(api):
    api.post("/users", SIZED["features"][2](limits.MAX_FEATURES))
    assert "features" in api.post("/users", user(more=1), status=422)["detail"]


@pytest.mark.parametrize("depth", [limits.MAX_NESTING, limits.MAX_NESTING + 1, 100_000])
def test_deep_nesting_is_refused(api, depth):
    reply = send(api, "/users", "[" * depth + "]" * depth)
    assert reply.status_code == 422
    assert ("nested at most" in reply.json()["detail"]) == (depth > limits.MAX_NESTING)


def test_body_past_its_limit_is_refused_whether_or_not_it_says_its_length(api, other_app):
    with other_app(max_body_mb=1, max_upload_mb=1) as http:
        for path, start in (("/interactions", json.dumps([EVENT])), ("/imports", "user_id,item_id\nann,tea\n")):
            full = start.encode().ljust(MEGABYTE, b"\n")
            statuses = [send(api, path, body, http).status_code for body in (full, full + b"\n", iter([full, b"\n"]))]
            assert statuses == [200, 413, 413]


def test_small_file_that_unpacks_past_the_limit_is_refused(api, monkeypatch):
    monkeypatch.setattr(limits, "FREELY_UNPACKED_BYTES", MEGABYTE)
    rows, archive = b"user_id,item_id\n" + b"ann,tea\n" * MEGABYTE, io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("interactions.csv", rows)
    for packed in (archive.getvalue(), gzip.compress(rows)):
        reply = send(api, "/imports", packed)
        assert (reply.status_code, "unpacks to more than" in reply.json()["detail"]) == (413, True)
    api.get(status=404)


@pytest.mark.parametrize(("places", "values"), [(TEXT_PLACES, INVALID_TEXTS), (NUMBER_PLACES, INVALID_NUMBERS)])
def test_hostile_values_are_refused_wherever_they_are_put(api, places, values):
    api.like("ann", "tea")
    before = api.get()
    bodies = [(path, body.replace("?", value)) for path, body in places for value in values]
    assert [(path, body) for path, body in bodies if send(api, path, body).status_code != 422] == []
    assert (api.get(), api.get("/jobs")["jobs"]) == (before, [])


def test_hostile_paths_and_queries_are_refused(shared_shop):
    paths = ["%00", "/users/a%00", "/items?search=%00", "/users?cursor=%00", "/recommendations?user_id=%00"]
    paths += ["/jobs/" + "9" * 30, "/recommendations?diversity=nan", "/interactions?timestamp=1e400", "/exports/%00"]
    assert {shared_shop.http.get(shared_shop.root + path).status_code for path in paths} == {422}


def test_numbers_at_the_limit_train_and_give_finite_scores(api):
    most = limits.MAX_MAGNITUDE
    api.add_shop().configure(event_weights={"big": most})
    api.like("ann", "i0", "i4", type="big", weight=most)
    api.post("/users", user(age=-most))
    api.post("/user-edges", [{"source": "ann", "target": "u1", "weight": most}])
    api.train(use_graph=True, use_features=True)
    for reply in (api.recommend("ann", explain=True), api.recommend("u1", features={"age": most}, explain=True)):
        assert [type(item["score"]) for item in reply["items"]] == [float] * 10


def test_queue_is_bounded_and_cancelling_makes_room(api):
    api.like("ann", "tea")
    queued = [api.post("/jobs", {}) for _ in range(limits.MAX_QUEUED_JOBS)]
    assert "unfinished jobs" in api.post("/jobs", {}, status=429)["detail"]
    api.post(f"/jobs/{queued[0]['id']}/cancel")
    api.post("/jobs", {}, status=202)


@pytest.mark.parametrize("model", ["one-class", "omic", "grals", "joint-completion"])
def test_job_past_its_memory_budget_is_refused_before_it_reads_the_data(api, snapshots, settings, model):
    api.add_shop(rated=True).post("/users", [{"user_id": f"idle{number}"} for number in range(3000)])
    job = api.post("/jobs", {"model": model, "params": QUICK | {"rank": 2048}})
    work_once(snapshots, settings.model_copy(update={"job_memory_mb": 1}), Event())
    job = api.get(f"/jobs/{job['id']}")
    assert (job["status"], job["progress"]) == ("failed", 0)
    assert "may use 1 MB. Lower the rank, or raise WHYREC_JOB_MEMORY_MB" in job["error"]
