"""The headers `ETag`, `If-Match` and `If-None-Match`."""

from typing import Annotated, Any

from fastapi import Depends, Header, Request, Response

from service.http.dependencies import NameInPath, existing_dataset
from store.domain.errors import NotFoundError
from store.domain.preconditions import ANY_TAG, Precondition
from store.sql.datasets import Dataset

TAGGED: dict[int | str, dict[str, Any]] = {
    200: {"headers": {"ETag": {"description": "For a later save's `If-Match`.", "schema": {"type": "string"}}}}
}

_IF_MATCH = Header(alias="If-Match", description="The `ETag` that you read. If it is stale, the answer is 412.")
_IF_NONE_MATCH = Header(alias="If-None-Match", description="With `*`, the answer is 412 if it exists already.")


def set_tag(response: Response, tag: str) -> None:
    response.headers["ETag"] = tag
    # A dataset's tag stands for its settings alone, so no cache may take it for that of the counts.
    response.headers["Cache-Control"] = "no-store"


def _tags(request: Request, header: str) -> frozenset[str]:
    """A proxy that compresses marks a tag as weak, and a shell drops its quotes. It is the same tag."""
    given = (tag for line in request.headers.getlist(header) for tag in line.split(","))
    bare = (tag.strip().removeprefix("W/").strip('"') for tag in given)
    return frozenset(tag if tag == ANY_TAG else f'"{tag}"' for tag in bare)


async def _expected(request: Request, if_match: Annotated[str | None, _IF_MATCH] = None) -> Precondition:
    return Precondition(None if if_match is None else _tags(request, "if-match"), _tags(request, "if-none-match"))


Expected = Annotated[Precondition, Depends(_expected)]


async def _expected_of_new(expected: Expected, _: Annotated[str | None, _IF_NONE_MATCH] = None) -> Precondition:
    return expected


async def _expected_dataset(request: Request, dataset: NameInPath, expected: Expected) -> Dataset:
    try:
        return await existing_dataset(request, dataset)
    except NotFoundError:
        expected.check("the dataset", None)
        raise


ExpectedOrNew = Annotated[Precondition, Depends(_expected_of_new)]
"""The same, for a route that documents `If-None-Match` too."""
ExpectedDataset = Annotated[Dataset, Depends(_expected_dataset)]
"""An existing dataset. A save that expected something in a deleted one is stale."""
