"""The file's layout, and reading one."""

import json
from collections import Counter
from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints, ValidationError, model_validator

from ingest.feeds.definitions import FeedDefinition
from store.domain.dataset_settings import DatasetSettings
from store.domain.errors import InvalidError
from store.domain.placements import PlacementDefinition
from store.domain.records import Strict
from store.sql.datasets import NAME_PATTERN

_ERRORS_SHOWN = 5
_Name = Annotated[str, StringConstraints(pattern=NAME_PATTERN)]
_Variable = Annotated[str, StringConstraints(pattern=r"^[A-Za-z_][A-Za-z0-9_]{0,99}$")]


class FeedEntry(FeedDefinition):
    """A feed, whose address may be left to an environment variable."""

    url: str = Field("", max_length=4096, repr=False)
    url_from: _Variable | None = None

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if bool(self.url) == bool(self.url_from):
            raise ValueError("give either url, or url_from with the name of an environment variable")
        return self


class Configuration(Strict):
    """What a file holds. Each part is spelt as the API spells it."""

    settings: DatasetSettings = DatasetSettings()
    placements: dict[_Name, PlacementDefinition] = Field({})
    feeds: dict[_Name, FeedEntry] = Field({})
    models: dict[int, str] = Field({})
    """The checksums of the versions that variants name, since another dataset has other models under those numbers."""


def read_configuration(content: bytes) -> Configuration:
    """Read JSON in UTF-8 or UTF-16. A refusal names the line or the field, and quotes no value."""
    try:
        document = json.loads(content, object_pairs_hook=_distinct)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InvalidError(f"{place}: {error.msg}. Write plain JSON, with no comment or trailing comma.") from None
    except UnicodeDecodeError:
        raise InvalidError("This is not UTF-8 text. Save it as UTF-8.") from None
    except (RecursionError, ValueError):
        raise InvalidError("It is nested too deeply, or has a number that is too long.") from None
    if not isinstance(document, dict):
        raise InvalidError("Give an object with settings, placements and feeds, as `whyrec config export` writes.")
    try:
        return Configuration.model_validate(document)
    except ValidationError as error:
        raise InvalidError(" ".join(map(_sentence, error.errors()[:_ERRORS_SHOWN]))) from None


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A merge of two branches may leave a name twice, and the last would silently win."""
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise InvalidError(f"{name[:80]!r} is given twice in one object. Keep one.")
    return dict(pairs)


def _sentence(error: Any) -> str:
    return f"{'.'.join(str(part)[:80] for part in error['loc'])}: {error['msg'].removeprefix('Value error, ')}."
