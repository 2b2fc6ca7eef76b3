"""Routes that store placements and report on them."""

from typing import Annotated

from fastapi import Path, Query, Response

from service.experiments.reports import Report, build_report
from service.http.access import Access, requires
from service.http.dependencies import DatasetName, Db, ExistingDataset, ThisBackend
from service.http.preconditions import TAGGED, Expected, ExpectedDataset, ExpectedOrNew, set_tag
from service.http.routing import guarded_router
from service.recommender.rules.warnings import placement_warnings
from service.schemas.placements import Adoption, PlacementList, ReportQuery, StoredPlacement
from store.domain.placements import PlacementDefinition
from store.impressions import placements
from store.sql.datasets import NAME_PATTERN, get_dataset

router = guarded_router("Placements")

PlacementName = Annotated[str, Path(pattern=NAME_PATTERN, examples=["home"])]


@router.get("/placements", response_model_exclude_unset=True)
def list_placements(dataset: ExistingDataset, db: Db) -> PlacementList:
    """List the placements, by name."""
    return PlacementList(placements=[StoredPlacement.of(found) for found in placements.list_placements(db, dataset)])


@router.put("/placements/{name}", responses=TAGGED, response_model_exclude_unset=True)
def put_placement(
    response: Response,
    dataset: DatasetName,
    backend: ThisBackend,
    name: PlacementName,
    body: PlacementDefinition,
    expected: ExpectedOrNew,
) -> StoredPlacement:
    """Save a request under a name, from the next request on. A change to `variants` starts a new experiment."""
    saved = placements.put_placement(backend.db, dataset, name, body, expected)
    set_tag(response, saved.tag)
    found = get_dataset(backend.db, dataset)
    return StoredPlacement.of(saved, placement_warnings(backend.models.of(found).state.catalogue(found), saved))


@router.get("/placements/{name}", responses=TAGGED, response_model_exclude_unset=True)
def get_placement(response: Response, dataset: ExistingDataset, db: Db, name: PlacementName) -> StoredPlacement:
    """Read one placement."""
    found = placements.get_placement(db, dataset, name)
    set_tag(response, found.tag)
    return StoredPlacement.of(found)


@router.delete("/placements/{name}", status_code=204, openapi_extra=requires(Access.ADMIN))
def delete_placement(dataset: ExpectedDataset, db: Db, name: PlacementName, expected: Expected) -> None:
    """Delete a placement with its reports. It needs the admin key."""
    placements.delete_placement(db, dataset, name, expected)


@router.post("/placements/{name}/adopt", responses=TAGGED, response_model_exclude_unset=True)
def adopt_variant(
    response: Response, dataset: ExpectedDataset, db: Db, name: PlacementName, body: Adoption, expected: Expected
) -> StoredPlacement:
    """End the experiment, and make one variant the placement. The experiment's report is kept.

    The variant's rules join the placement's. One that names a `model_version`, or whose rules do not fit into one
    request with the placement's, stays as the only variant. The ended report counts purchases up to its end, and
    outlasts `keep_impressions_days` as totals that name no user.
    """
    adopted = placements.adopt_variant(db, dataset, name, body.variant, expected)
    set_tag(response, adopted.tag)
    return StoredPlacement.of(adopted)


@router.get("/placements/{name}/report")
def get_report(
    dataset: ExistingDataset, backend: ThisBackend, name: PlacementName, query: Annotated[ReportQuery, Query()]
) -> Report:
    """What each variant earned, and the winner once there is one. It may be read as often as you like.

    It has every list of the server that answers, and those of other servers within a second. It goes by the present
    `attribution_days`, `event_meanings` and `ignored`, for past events too. A compared user's days to respond may run
    on past `to`, but an ended experiment compares only those whose days were over by its end.
    """
    is_current = backend.experiments.flush()
    report = build_report(backend.db, dataset, name, query)
    if not is_current:
        report.warnings.append("The database is busy, so the latest lists are not counted yet.")
    return report
