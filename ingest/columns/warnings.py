"""Warnings about a layout that can be read, but probably not as its owner means. Each names its fix."""

from ingest import names
from ingest.columns.layout import Layout
from ingest.columns.matching import has_repeats, named
from ingest.columns.overrides import FEATURE_PREFIX, list_option
from ingest.options import ReadOptions
from ingest.report import quoted
from store.domain.batches import SCHEMAS
from store.domain.kinds import Kind

_SAMPLE = 2_000


def layout_warnings(layout: Layout, options: ReadOptions) -> list[str]:
    found = _unread_formats(layout)
    if layout.kind is Kind.INTERACTIONS:
        return found + _unsplit_items(layout, options)
    return found + _repeated_ids(layout, options) if layout.kind in (Kind.USERS, Kind.ITEMS) else found


def _unread_formats(layout: Layout) -> list[str]:
    """An option gives a format to a column that is no feature."""
    fields = layout.fields | layout.item_details
    features = (column for name, column in fields.items() if name.startswith(FEATURE_PREFIX))
    read = {source for column in features for source in (column, *column.sources)}
    given = (*layout.overrides.separators, *layout.overrides.as_date)
    unread = [column for column in given if column not in read and not column.within]
    return [f"{column.name} is not read as a feature, so the format given for it has no effect." for column in unread]


def _unsplit_items(layout: Layout, options: ReadOptions) -> list[str]:
    """Some item ids are other ids joined by a separator."""
    item = layout.fields["item_id"]
    ids = set() if item.raw.is_export else set(item.head(_SAMPLE))
    for separator in "|;,":
        lists = (cell for cell in sorted(ids) if separator in cell)
        if cell := next((cell for cell in lists if sum(part.strip() in ids for part in cell.split(separator))), None):
            fix = list_option(item, separator, options)
            return [f"{quoted(cell)} in {item.name} was read as one item. If it is several, give {fix}."]
    return []


def _repeated_ids(layout: Layout, options: ReadOptions) -> list[str]:
    """A user or an item has several rows, of which all but the last values are lost."""
    field = SCHEMAS[layout.kind].names[0]
    ids = layout.fields[field]
    features = [column for name, column in layout.fields.items() if name.startswith(FEATURE_PREFIX)]
    gathered = layout.overrides.separators
    if layout.passed_over or (features and all(column in gathered for column in features)) or not has_repeats(ids):
        return []
    if skus := [column for column in named(features, names.SKUS) if not has_repeats(column)]:
        fix = f"For an item to each row, give {options.syntax('column', f'{field}={skus[0].name}')}."
    elif len(features) == 1:
        fix = f"{options.syntax('list', features[0].name)} gathers them into a list."
    else:
        naming = " and ".join(options.syntax("column", f"{name}=NAME") for name in ("property", "value"))
        gather = options.syntax("list", "NAME")
        fix = f"{gather} gathers a column's values. If each row gives one property, name its columns with {naming}."
    return [f"Some ids in {ids.name} have several rows, and the later values replace the earlier. {fix}"]
