"""What a layout's file can say of a system."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from store.domain.kinds import Kind


class Computed(NamedTuple):
    """A column that a system keeps inside other cells. It is as deeply nested as its first source."""

    name: str
    sources: str
    compute: Callable[..., str | float | None]
    """Takes one row's cell from each of the sources."""


@dataclass(frozen=True)
class System:
    """A shop, tracker or other program that writes files. Names of columns are normalised, and parted by spaces."""

    marks: Sequence[str] = ()
    """A file is this system's if it has all the columns of one of these."""
    names: Mapping[str, str] = field(default_factory=dict)
    """For a group in `ingest.names`: the system's own words. They count in any file, as one may be cut down."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """For a field, or a role in `names.ROLES`: its columns, in place of the usual ones. Empty if it has none."""
    computed: Sequence[Computed] = ()
    types: Mapping[str, str | None] = field(default_factory=dict)
    """By `type_key`, the usual word for a type that means something else here. None if it is no event on an item."""
    usual_type: str | None = None
    """That of the rows of a file with no types."""
    void_statuses: Sequence[str] = ()
    """Further statuses of an order that was given back or never paid."""
    list_mark: str | None = None
    """The end of the names of the columns that hold lists, parted by commas."""
    lists: str = ""
    """Further columns that hold such lists."""
    optional_fields: Sequence[str] = ()
    """The fields and `features.NAME` whose columns are left out of a file in which no item has one."""
    kind: Kind | None = None
    """That of its records, where the columns would suggest another."""
    prices_whole_lines: bool = False
    """Its price is that of a whole line, and not of one unit."""
    is_tracker: bool = False
    """It is an analytics tool: its times are in UTC, a page is no item, and an event may lack a user or an item."""
    forgets_users: bool = False
    """It keeps events whose user it has erased."""
