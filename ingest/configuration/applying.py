"""Making a dataset's configuration that of a file, in one transaction."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import httpx
import orjson
from sqlalchemy import Connection

from ingest.configuration.document import Configuration, FeedEntry
from ingest.configuration.exporting import feed_rules, model_checksums, placement_entry
from ingest.feeds.addresses import check_written_host, parse_url, without_password
from ingest.feeds.definitions import FeedDefinition
from ingest.feeds.storage import read_definitions, remove_feed, store_feed
from store.domain.dataset_settings import DatasetSettings
from store.domain.errors import ConflictError, InvalidError
from store.domain.event_types import check_spellings
from store.domain.placements import PlacementDefinition
from store.embeddings.model_files import check_model
from store.impressions.placements import read_placements, remove_placement, store_placement, take_new_defaults
from store.sql.database import Database
from store.sql.datasets import Dataset, ensure_dataset, find_dataset, store_settings
from store.writing.retention_warnings import describe_limits, describe_losses


@dataclass(frozen=True)
class ApplyOptions:
    """How to apply a file, and what the place where it is applied adds to it."""

    dry_run: bool = False
    prune: bool = False
    """Delete the placements and feeds that the file lacks."""
    force: bool = False
    """Shorten retention even where that deletes what is stored."""
    versions: Mapping[int, int | None] = field(default_factory=dict)
    """The model to use for each version that the file names. None is the active one."""
    environment: Mapping[str, str] = field(default_factory=dict, repr=False)
    feed_networks: Sequence[str] = ()


@dataclass(frozen=True)
class Change:
    """One thing that a file adds, changes or deletes, with a line for each field."""

    action: Literal["add", "change", "delete"]
    target: str
    details: Sequence[str] = ()


@dataclass
class Outcome:
    """What a file has changed, or would."""

    changes: list[Change] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def apply_configuration(db: Database, dataset_name: str, file: Configuration, options: ApplyOptions) -> Outcome:
    """Make all of a file's changes, or none. A dry run makes them too, and rolls back, so it fails where they would.

    What the file does not name stays, and what it leaves unchanged is not written.
    """
    _check_settings(db, dataset_name, file.settings)
    losses = describe_losses(db, dataset_name, file.settings)
    if losses and not (options.force or options.dry_run):
        raise ConflictError(f"settings.{' '.join(losses)} If that is meant, give --force.")
    with db.write() as connection:
        application = _Application(connection, ensure_dataset(connection, dataset_name), file, options)
        changed_settings = application.change_settings()
        application.change_placements()
        application.change_feeds()
        if options.dry_run:
            connection.rollback()
    application.outcome.warnings += [loss if options.force else f"{loss} It needs --force." for loss in losses]
    application.outcome.warnings += describe_limits(db, application.dataset, changed_settings)
    return application.outcome


def _check_settings(db: Database, dataset_name: str, settings: DatasetSettings) -> None:
    with db.read() as connection:
        dataset = find_dataset(connection, dataset_name)
    with _about("settings"):
        check_spellings(settings)
        if settings.text_model and not (dataset and dataset.settings.text_model == settings.text_model):
            check_model(settings.text_model)


class _Application:
    """One file's changes to a locked dataset."""

    def __init__(self, connection: Connection, dataset: Dataset, file: Configuration, options: ApplyOptions) -> None:
        self._connection = connection
        self._file = file
        self._options = options
        self.dataset = dataset
        self.outcome = Outcome()

    def change_settings(self) -> list[str]:
        """Return the names of those that have changed."""
        before = self.dataset.settings.model_dump(mode="json")
        named = self._file.settings.model_dump(mode="json", include=self._file.settings.model_fields_set)
        if changes := {name: value for name, value in named.items() if value != before[name]}:
            self.dataset = store_settings(self._connection, self.dataset, changes)
            self.outcome.changes.append(Change("change", "settings", list(_differences(before, before | changes))))
        return list(changes)

    def change_placements(self) -> None:
        stored = {placement.name: placement for placement in read_placements(self._connection, self.dataset)}
        for name in self._to_delete("placements", [name for name in stored if name not in self._file.placements]):
            remove_placement(self._connection, self.dataset, name)
        versions = self._own_versions()
        for name, given in self._file.placements.items():
            definition = _with_versions(given, versions)
            before = stored.get(name)
            details = list(_differences(placement_entry(before) if before else {}, definition.as_given()))
            if before and not details:
                continue
            with _about(f"placements.{name}"):
                after = store_placement(self._connection, self.dataset, name, definition)
            take_new_defaults(self._connection, self.dataset, name)
            if before and after.experiment != before.experiment:
                details.append("Its variants have changed, so its results start afresh.")
            self.outcome.changes.append(Change("change" if before else "add", f"placements.{name}", details))

    def change_feeds(self) -> None:
        stored = read_definitions(self._connection, self.dataset)
        for name in self._to_delete("feeds", [name for name in stored if name not in self._file.feeds]):
            remove_feed(self._connection, self.dataset, name)
        for name, entry in self._file.feeds.items():
            before = stored.get(name)
            with _about(f"feeds.{name}"):
                url = self._address(entry, before)
                details = list(_differences(feed_rules(before) if before else {}, feed_rules(entry)))
                if not before or url != before.url:
                    check_written_host(parse_url(url), self._options.feed_networks)
                    details.insert(0, f"url: a new address at {httpx.URL(url).host}")
                if details:
                    definition = FeedDefinition.model_validate({"url": url} | feed_rules(entry))
                    store_feed(self._connection, self.dataset, name, definition)
                    self.outcome.changes.append(Change("change" if before else "add", f"feeds.{name}", details))

    def _to_delete(self, part: str, absent: Sequence[str]) -> Sequence[str]:
        if not self._options.prune:
            self.outcome.warnings += [f"{part}.{name} is not in the file. It stays without --prune." for name in absent]
            return []
        if absent and part not in self._file.model_fields_set:
            raise InvalidError(f'{part}: the file has no such part. For --prune to delete all, write "{part}": {{}}.')
        details = ["Its reports go with it."] if part == "placements" else []
        self.outcome.changes += [Change("delete", f"{part}.{name}", details) for name in absent]
        return absent

    def _own_versions(self) -> dict[int | None, int | None]:
        """Return this dataset's version for each that the file names. One with no checksum is taken as it is."""
        variants = (variant for each in self._file.placements.values() for variant in each.variants or ())
        named = {variant.model_version for variant in variants if variant.model_version}
        if unused := self._options.versions.keys() - named:
            raise InvalidError(f"--model: no variant in the file names version {min(unused)}.")
        checksums = model_checksums(self._connection, self.dataset)
        by_checksum = {checksum: version for version, checksum in checksums.items()}
        versions: dict[int | None, int | None] = {None: None}
        for version in sorted(named):
            checksum = self._file.models.get(version)
            if version in self._options.versions:
                versions[version] = self._options.versions[version]
            elif checksum in (None, checksums.get(version)):
                versions[version] = version
            elif checksum in by_checksum:
                versions[version] = by_checksum[checksum]
            else:
                raise InvalidError(
                    f"models.{version}: a variant names a model that this dataset does not have. Say which to use"
                    f" here, with --model {version}=VERSION or --model {version}=active."
                )
        return versions

    def _address(self, entry: FeedEntry, before: FeedDefinition | None) -> str:
        url = self._options.environment.get(entry.url_from, "").strip() if entry.url_from else entry.url
        if before and url in ("", without_password(before.url)):
            return before.url
        try:
            return FeedDefinition(url=url).url
        except ValueError:
            raise InvalidError(f"url_from: set the variable {entry.url_from} to the feed's address.") from None


def _with_versions(definition: PlacementDefinition, versions: Mapping[int | None, int | None]) -> PlacementDefinition:
    given = definition.as_given()
    for variant in given.get("variants", ()):
        if version := versions[variant.get("request", {}).pop("model_version", None)]:
            variant["request"]["model_version"] = version
    return PlacementDefinition.model_validate(given)


def _differences(before: Mapping[str, Any], after: Mapping[str, Any], path: str = "") -> Iterator[str]:
    """Yield a line for each field that differs."""
    for name in {**before, **after}:
        old, new = before.get(name, {}), after.get(name, {})
        if isinstance(old, dict) and isinstance(new, dict) and (old or new):
            yield from _differences(old, new, f"{path}{name}.")
        elif (was := _spelt(before, name)) != (becomes := _spelt(after, name)):
            yield f"{path}{name}: {was} -> {becomes}"


def _spelt(fields: Mapping[str, Any], name: str) -> str:
    if name not in fields:
        return "unset"
    value = fields[name]
    is_whole = isinstance(value, float) and value.is_integer()
    return f"{value:.0f}" if is_whole else orjson.dumps(value, option=orjson.OPT_SORT_KEYS).decode()


@contextmanager
def _about(path: str) -> Iterator[None]:
    """Say in a refusal which part of the file it is about."""
    try:
        yield
    except (InvalidError, ConflictError) as error:
        raise type(error)(f"{path}: {error}") from None
