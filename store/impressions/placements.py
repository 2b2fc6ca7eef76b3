"""Storing placements, and the experiments that their variants make up."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import orjson
from pydantic import TypeAdapter
from sqlalchemy import Connection, delete, func, insert, select, text, update

from solver.models.registry import COMPLETION
from store.domain import limits
from store.domain.errors import ConflictError, InvalidError, NotFoundError
from store.domain.placements import DEFAULT_FATIGUE, Metric, Placement, PlacementDefinition, Variant, VariantRequest
from store.domain.preconditions import UNCONDITIONAL, Precondition
from store.domain.records import read_stored
from store.sql import audit
from store.sql.database import Database, now, upsert
from store.sql.datasets import Dataset, dataset_by_id, ensure_dataset
from store.sql.tables import datasets, experiments, models, placements

_VARIANTS = TypeAdapter(list[Variant])
_ONE = """
    SELECT name, definition, experiment, default_fatigue FROM placements WHERE dataset_id = :dataset AND name = :name
"""


@dataclass(frozen=True)
class Experiment:
    """A period in which a placement's variants did not change. Times are epoch microseconds."""

    id: int
    placement: str
    variants: list[Variant]
    started_at: int
    ended_at: int | None
    metric: Metric = "response"
    adopted: str | None = None
    """The variant with which it was ended."""

    @property
    def names(self) -> list[str | None]:
        """Without variants there is one, which has no name."""
        return [variant.name for variant in self.variants] or [None]

    @property
    def positions(self) -> range:
        return range(len(self.names))


def no_such_placement(name: str) -> NotFoundError:
    return NotFoundError(f"placement: there is no placement {name[:80]!r}.")


def get_placement(db: Database, dataset: Dataset, name: str) -> Placement:
    if not (rows := db.lookup(_ONE, {"dataset": dataset.id, "name": name})):
        raise no_such_placement(name)
    return _placement(*rows[0])


def list_placements(db: Database, dataset: Dataset) -> list[Placement]:
    with db.read() as connection:
        return read_placements(connection, dataset)


def put_placement(
    db: Database, dataset_name: str, name: str, definition: PlacementDefinition, expected: Precondition = UNCONDITIONAL
) -> Placement:
    """Create or replace a placement. Its experiment goes on unless the variants have changed."""
    with db.write() as connection:
        dataset = ensure_dataset(connection, dataset_name)
        _find_expected(connection, dataset, name, expected)
        return store_placement(connection, dataset, name, definition)


def store_placement(connection: Connection, dataset: Dataset, name: str, definition: PlacementDefinition) -> Placement:
    """As `put_placement`, for a dataset that was read under its lock."""
    definition.check_public_fields()
    _check_versions(connection, dataset, definition.variants or [])
    others = select(func.count()).where(placements.c.dataset_id == dataset.id, placements.c.name != name)
    if connection.execute(others).scalar_one() >= limits.MAX_PLACEMENTS:
        raise ConflictError(f"A dataset may have {limits.MAX_PLACEMENTS} placements. Delete one first.")
    return _store(connection, dataset, name, definition)


def take_new_defaults(connection: Connection, dataset: Dataset, name: str) -> None:
    """Make a placement that has just been stored read its definition as a new one would, however old it is."""
    this = update(placements).filter_by(dataset_id=dataset.id, name=name)
    connection.execute(this.values(default_fatigue=DEFAULT_FATIGUE))


def adopt_variant(
    db: Database, dataset: Dataset, name: str, variant: str, expected: Precondition = UNCONDITIONAL
) -> Placement:
    """End a placement's experiment, and give every user one of its variants. A retry is safe."""
    with db.write() as connection:
        dataset_by_id(connection, dataset.id, lock=True)
        if not (before := _find_expected(connection, dataset, name, expected)):
            raise no_such_placement(name)
        ended_last = list_experiments(connection, dataset, name)[-2:-1]
        if not before.variants and any(each.adopted == variant for each in ended_last):
            return before
        after = _store(connection, dataset, name, before.adopting(variant), "placement.adopt")
        if after.experiment != before.experiment:
            ended = update(experiments).where(experiments.c.dataset_id == dataset.id)
            connection.execute(ended.where(experiments.c.id == before.experiment).values(adopted=variant))
        return after


def delete_placement(db: Database, dataset: Dataset, name: str, expected: Precondition = UNCONDITIONAL) -> None:
    """Delete a placement and its reports. Its impressions are left to expire."""
    with db.write() as connection:
        dataset_by_id(connection, dataset.id, lock=True)
        if not _find_expected(connection, dataset, name, expected):
            raise no_such_placement(name)
        remove_placement(connection, dataset, name)


def remove_placement(connection: Connection, dataset: Dataset, name: str) -> None:
    """As `delete_placement`, for a dataset that was read under its lock."""
    connection.execute(delete(placements).filter_by(dataset_id=dataset.id, name=name))
    connection.execute(delete(experiments).filter_by(dataset_id=dataset.id, placement=name))
    _next_revision(connection, dataset)
    audit.record(connection, dataset.id, "placement.delete", name)


def _find_expected(connection: Connection, dataset: Dataset, name: str, expected: Precondition) -> Placement | None:
    row = connection.execute(text(_ONE), {"dataset": dataset.id, "name": name}).first()
    found = _placement(*row) if row else None
    expected.check("the placement", found.tag if found else None)
    return found


def list_experiments(connection: Connection, dataset: Dataset, name: str | None = None) -> list[Experiment]:
    """Return the experiments of one placement or of all, the oldest first."""
    columns = (column for column in experiments.c if column.name not in ("tally", "facts"))
    query = select(*columns).where(experiments.c.dataset_id == dataset.id)
    if name is not None:
        query = query.where(experiments.c.placement == name)
    return [
        Experiment(
            row.id,
            row.placement,
            _VARIANTS.validate_json(row.variants, extra="ignore"),
            round(row.started_at * 1e6),
            row.ended_at and round(row.ended_at * 1e6),
            row.metric,
            row.adopted,
        )
        for row in connection.execute(query.order_by(experiments.c.id))
    ]


def versions_in_use(connection: Connection, dataset: Dataset) -> set[int]:
    """Return the model versions that variants name."""
    variants = (variant for placement in read_placements(connection, dataset) for variant in placement.variants)
    return {variant.model_version for variant in variants if variant.model_version}


def release_versions(connection: Connection, dataset: Dataset, gone: Collection[int]) -> None:
    """Pass the variants of deleted versions to the active model. Like any change, that starts a new experiment."""
    for placement in read_placements(connection, dataset):
        variants = [_on_active_model(each) if each.model_version in gone else each for each in placement.variants]
        if variants != placement.variants:
            _store(connection, dataset, placement.name, placement.redefined(placement.request, variants))


def _on_active_model(variant: Variant) -> Variant:
    assert variant.request
    rest = variant.request.model_dump(exclude_unset=True, exclude={"model_version"})
    return variant.model_copy(update={"request": VariantRequest(**rest)})


def _store(
    connection: Connection,
    dataset: Dataset,
    name: str,
    definition: PlacementDefinition,
    action: audit.Action = "placement.save",
) -> Placement:
    audit.record(connection, dataset.id, action, name)
    revision = _next_revision(connection, dataset)
    this = (experiments.c.dataset_id == dataset.id, experiments.c.placement == name, experiments.c.ended_at.is_(None))
    variants = _canonical(definition.variants or [])
    experiment = connection.scalar(select(experiments.c.id).where(*this, experiments.c.variants == variants))
    if experiment is None:
        experiment = revision
        moment = connection.scalar(select(now(connection)))
        connection.execute(update(experiments).where(*this).values(ended_at=moment))
        started = {"id": experiment, "placement": name, "variants": variants, "started_at": moment}
        connection.execute(insert(experiments).values(dataset_id=dataset.id, **started))
    connection.execute(update(experiments).where(*this).values(metric=definition.metric or "response"))
    stored = definition.model_dump_json(exclude_unset=True)
    values = {"definition": stored, "experiment": experiment}
    statement = upsert(connection, placements).values(
        dataset_id=dataset.id, name=name, default_fatigue=DEFAULT_FATIGUE, **values
    )
    statement = statement.on_conflict_do_update(index_elements=list(placements.primary_key), set_=values)
    return _placement(name, stored, experiment, connection.scalar(statement.returning(placements.c.default_fatigue)))


def _canonical(variants: Sequence[Variant]) -> str:
    """Return JSON that is the same for two spellings of the same variants."""
    dumped = [variant.model_dump(mode="json", exclude_unset=True, exclude_none=True) for variant in variants]
    return orjson.dumps([{"request": {}} | variant for variant in dumped], option=orjson.OPT_SORT_KEYS).decode()


def _next_revision(connection: Connection, dataset: Dataset) -> int:
    counter = datasets.c.placements_revision
    raising = update(datasets).where(datasets.c.id == dataset.id).values(placements_revision=counter + 1)
    return connection.execute(raising.returning(counter)).scalar_one()


def _check_versions(connection: Connection, dataset: Dataset, variants: Sequence[Variant]) -> None:
    recommenders = select(models.c.version).where(models.c.dataset_id == dataset.id, models.c.model != COMPLETION)
    known = {None, *connection.scalars(recommenders)}
    for variant in variants:
        if variant.model_version not in known:
            raise InvalidError(
                f"variants: {variant.name!r} names model version {variant.model_version}, and there is no such"
                " recommender. It may have been pruned."
            )


def read_placements(connection: Connection, dataset: Dataset) -> list[Placement]:
    rows = connection.execute(
        select(placements).where(placements.c.dataset_id == dataset.id).order_by(placements.c.name)
    )
    return [_placement(row.name, row.definition, row.experiment, row.default_fatigue) for row in rows]


def _placement(name: str, stored: str, experiment: int, default_fatigue: float | None) -> Placement:
    definition = read_stored(PlacementDefinition, stored)
    variants = definition.variants or []
    return Placement(
        name, definition.request, definition.public, variants, experiment, definition.metric, default_fatigue
    )
