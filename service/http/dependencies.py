"""FastAPI dependencies. Those that never wait are coroutines, because FastAPI runs each plain function on a thread."""

from typing import Annotated

from fastapi import Depends, Path, Request

from service.backend import Backend
from service.models.model_cache import ModelCache
from service.recommender.context import ServingContext
from store.sql.database import Database
from store.sql.datasets import NAME_PATTERN, Dataset, check_instance, check_name

NameInPath = Annotated[str, Path(json_schema_extra={"pattern": NAME_PATTERN}, examples=["default"])]


async def _backend(request: Request) -> Backend:
    return request.app.state.backend


async def _database(request: Request) -> Database:
    return request.app.state.backend.db


async def _models(request: Request) -> ModelCache:
    return request.app.state.backend.models


async def _name(dataset: NameInPath) -> str:
    return check_name(dataset)


async def existing_dataset(request: Request, dataset: NameInPath) -> Dataset:
    verified = request.state.verified_key
    found = verified.dataset if verified else await request.state.directory.dataset(dataset)
    check_instance(dataset, found)
    return found


def _context(request: Request, dataset: Annotated[Dataset, Depends(existing_dataset)]) -> ServingContext:
    return ServingContext.of(request.app.state.backend.models.of(dataset), dataset)


ThisBackend = Annotated[Backend, Depends(_backend)]
Db = Annotated[Database, Depends(_database)]
Models = Annotated[ModelCache, Depends(_models)]
DatasetName = Annotated[str, Depends(_name)]
ExistingDataset = Annotated[Dataset, Depends(existing_dataset)]
ActiveModel = Annotated[ServingContext, Depends(_context)]
