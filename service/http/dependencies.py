"""FastAPI dependencies. They are coroutines, because FastAPI runs each plain function on a thread."""

from typing import Annotated

from fastapi import Depends, Path, Request

from service.backend import Backend
from service.loaded.model_cache import ModelCache
from store.sql.database import Database
from store.sql.datasets import NAME_PATTERN, Dataset, check_name, get_dataset_async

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
    if memory := request.state.memory:
        return memory.dataset(check_name(dataset))
    verified = request.state.verified_key
    return verified.dataset if verified else await get_dataset_async(request.app.state.backend.db, dataset)


ThisBackend = Annotated[Backend, Depends(_backend)]
Db = Annotated[Database, Depends(_database)]
Models = Annotated[ModelCache, Depends(_models)]
DatasetName = Annotated[str, Depends(_name)]
ExistingDataset = Annotated[Dataset, Depends(existing_dataset)]
