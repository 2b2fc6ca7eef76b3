"""A dataset's configuration goes to a file, and from there to any dataset."""

import json

import pytest
from sqlalchemy import update

from ingest.configuration.applying import ApplyOptions, apply_configuration
from ingest.configuration.document import read_configuration
from ingest.configuration.exporting import export_configuration
from ingest.feeds.storage import read_definitions
from store.domain.errors import WhyrecError
from store.sql.datasets import get_dataset
from store.sql.tables import placements
from tests.support.experiments import HALVES, report
from tests.support.privacy import audited

SECRET_URLS = {
    "a-b": "https://me:hunter2@shop.example/feed.xml",
    "a.b": "https://shop.example/feed.xml?t=hunter2",
    "path": "https://shop.example/hunter/feed.xml",
}


class Files:
    """Exports and applies files, as parsed JSON."""

    def __init__(self, db):
        self.db = db

    def export(self, api):
        return json.loads(export_configuration(self.db, get_dataset(self.db, api.name)))

    def apply(self, api, document, **options):
        """Return the details of each change, by its action and target."""
        file = read_configuration(json.dumps(document).encode())
        outcome = apply_configuration(self.db, api.name, file, ApplyOptions(**options))
        return {f"{change.action} {change.target}": change.details for change in outcome.changes}

    def refusal(self, api, document, **options):
        with pytest.raises(WhyrecError) as refused:
            self.apply(api, document, **options)
        return str(refused.value)


@pytest.fixture
def files(snapshots):
    return Files(snapshots.db)


@pytest.fixture
def production(new_api):
    api = new_api()
    yield api
    api.http.delete(api.root)


def test_a_file_has_no_secret_and_gives_another_dataset_the_same_configuration(api, production, files):
    api.configure(schedule="hourly", event_weights={"view": 1})
    request = {"filter": {"price": {"lt": 9}, "brand": ["Acme", 7]}, "boosts": [{"feature": "margin", "power": 1}]}
    api.call("PUT", "/placements/home", {"request": request, "variants": HALVES, "public": True})
    urls = SECRET_URLS | {"plain": "https://shop.example/feeds/google.xml"}
    for name, url in urls.items():
        api.call("PUT", f"/feeds/{name}", {"url": url, "schedule": None, "options": {"set": ["brand=Acme"]}})
    file = files.export(api)
    assert "hunter" not in str(file)
    assert files.apply(api, file) == {}
    assert "set the variable FEED_URL_A_B " in files.refusal(production, file)
    environment = {file["feeds"][name]["url_from"]: url for name, url in SECRET_URLS.items()}
    planned = files.apply(production, file, environment=environment, dry_run=True)
    production.get(status=404)
    assert files.apply(production, file, environment=environment) == planned
    assert "hunter" not in str(planned)
    assert files.export(production) == file
    assert production.get("/placements") == api.get("/placements")
    with files.db.read() as connection:
        feeds = read_definitions(connection, get_dataset(files.db, production.name))
    assert {name: feed.url for name, feed in feeds.items()} == urls


def test_an_experiment_goes_on_until_its_variants_change(api, files):
    api.call("PUT", "/placements/home", {"variants": [HALVES[0], HALVES[1] | {"request": {}}]})
    started = report(api)["started_at"]
    home = {"request": {"k": 4}, "variants": HALVES}
    assert files.apply(api, {"placements": {"home": home}}) == {"change placements.home": ["request.k: unset -> 4"]}
    assert report(api)["started_at"] == started
    changes = files.apply(api, {"placements": {"home": home | {"variants": HALVES[::-1]}}})
    assert "afresh" in changes["change placements.home"][-1]
    assert report(api)["started_at"] != started


def test_a_fault_in_the_last_part_leaves_all_as_it_was(api, files):
    api.call("PUT", "/placements/old", {})
    before = files.export(api), audited(api)
    file = {"settings": {"min_rating": 3}, "placements": {"new": {}}, "feeds": {"main": {"url_from": "UNSET"}}}
    assert files.refusal(api, file, prune=True).startswith("feeds.main: url_from")
    assert audited(api) == before[1]
    assert files.export(api) == before[0]


def test_nothing_is_deleted_unasked(api, files):
    api.configure(min_rating=3)
    api.call("PUT", "/placements/old", {})
    api.like("ann", "tea", timestamp="2020-01-01")
    assert files.apply(api, {"settings": {}, "placements": {}}) == {}
    assert "no such part" in files.refusal(api, {}, prune=True)
    assert list(files.apply(api, {"placements": {}}, prune=True)) == ["delete placements.old"]
    shorter = {"settings": {"keep_events_days": 7}}
    assert "older events: 1 now. If that is meant, give --force." in files.refusal(api, shorter)
    assert files.apply(api, shorter, force=True) == {"change settings": ["keep_events_days: null -> 7"]}


def test_a_version_is_never_taken_for_another_datasets_model_of_that_number(shop, production, files):
    shop.call("PUT", "/placements/home", {"variants": [{"name": "a", "share": 1, "request": {"model_version": 1}}]})
    file = files.export(shop)
    assert files.apply(shop, file) == {}
    production.add_shop().train(rank=4)
    assert "--model 1=VERSION" in files.refusal(production, file)
    assert "model version 9" in files.refusal(production, file, versions={1: 9})
    files.apply(production, file, versions={1: 1})
    assert files.apply(production, file, versions={1: 1}) == {}
    files.apply(production, file, versions={1: None})
    assert not production.get("/placements/home")["variants"][0].get("request")


def test_a_placement_from_before_fatigue_gives_the_same_lists_on_both_sides(api, production, files):
    for each in (api, production):
        each.call("PUT", "/placements/home", {"variants": HALVES})
    with_fatigue = files.export(production)
    with files.db.write() as connection:
        own = update(placements).filter_by(dataset_id=get_dataset(files.db, api.name).id)
        connection.execute(own.values(default_fatigue=None))
    without = files.export(api)
    assert files.apply(api, without) == {}
    assert files.apply(production, without) == {"change placements.home": ["request.fatigue: unset -> 0"]}
    assert files.apply(api, with_fatigue) == {"change placements.home": ["request.fatigue: 0 -> unset"]}
    assert api.get("/placements/home")["request"] == {}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{\n"settings": {},}', "line 2, column"),
        (b'{"placements": {"a": {}, "a": {}}}', "'a' is given twice"),
        (b'{"setings": {}}', "setings: Extra inputs"),
        (b'{"placements": {"a b": {}}}', "placements.a b"),
        (b'{"settings": {"min_rating": NaN}}', "settings.min_rating"),
        (b'{"feeds": {"main": {}}}', "feeds.main: give either url"),
        (b'{"settings": {"event_verbs": {"a": "lou\xe9"}}}', "not UTF-8"),
        (b"[]", "Give an object"),
        pytest.param(b"[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(content, cause):
    with pytest.raises(WhyrecError, match=cause):
        read_configuration(content)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_windows_saved_is_read(encoding):
    content = '{"settings":\r\n{"event_verbs": {"a": "loué"}}}'.encode(encoding)
    assert read_configuration(content).settings.event_verbs == {"a": "loué"}
