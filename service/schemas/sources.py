"""The requests and replies of the routes for sources."""

from typing import Annotated

from pydantic import BaseModel, Field, StringConstraints

from store.domain.records import Strict
from store.sql.sources import Source, SourceKind


class SourceDefinition(Strict):
    """Who sends a source's webhooks, and the secret with which they prove them."""

    kind: SourceKind
    secret: Annotated[
        str, StringConstraints(strip_whitespace=True, min_length=16, max_length=512, pattern="^[ -~]*$")
    ] = Field(
        repr=False, description="No reply or log shows it. The database holds it as it is, to check signatures with."
    )


class SourceList(BaseModel):
    """A dataset's sources."""

    sources: list[Source]
