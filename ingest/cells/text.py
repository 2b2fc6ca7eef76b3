"""Parsing text cells: missing values, padding, and the apostrophe that escapes spreadsheet formulas."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from ingest.formats.raw_table import NOT_A_NUMBER
from ingest.options import ReadOptions
from ingest.report import RowTracker, quoted
from ingest.tables.cache import Column, Formula
from store.domain.limits import MAX_QUERY_LENGTH

# Not pa.scalar, which imports pandas where it is installed, and so slows every start.
NO_TEXT = pa.nulls(1, pa.string())[0]
BLANKS = frozenset(["", "\\N", NOT_A_NUMBER])
NULL_WORDS = BLANKS | {"NULL", "null", "Null", "(null)", "None", "NaN", "nan", "NaT", "<NA>", "N/A", "n/a", "#N/A"}
MISSING_VALUES = NULL_WORDS | {"NA", "N.A.", "n.a.", "-", "--", "—", "?", "undefined", "(blank)", "(not set)"}
MISSING_VALUES |= {"#VALUE!", "#DIV/0!", "#REF!", "#NAME?", "#NUM!", "#NULL!"}
UNSET_WORDS = NULL_WORDS | {"(not set)", "undefined"}
WHOLE_FLOAT = r"-?\d+[.,]0"
ROUNDED = r"-?\d\.\d+[eE]\+\d\d+"

_LONGEST_CATEGORY = 100
_MOST_SPELLINGS = 10_000
_PADDING = " \t\r\n\xa0\ufeff"
_WORDS = "|".join(re.escape(word) for word in sorted(NULL_WORDS - {"", NOT_A_NUMBER}))
# A cell that a spreadsheet would run or the reader would change, after any apostrophes of its own.
_NEEDS_ESCAPE = rf"'*(?:[=+\-@＝＋－＠{_PADDING}]|(?:{_WORDS}|{WHOLE_FLOAT}|{ROUNDED})$|(?s:.*)[{_PADDING}]$)"


@dataclass(frozen=True)
class ColumnParser:
    """The parser of one column. `parse` turns a chunk of cells into values, and reports bad rows to the tracker."""

    type: str
    parse: Callable[[pa.Array, RowTracker], pa.Array]
    note: str | None = None
    warnings: Sequence[str | None] = ()


def matches(cells: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(cells, f"^(?:{fitted(pattern, cells)})$")


def fitted(pattern: str, cells: pa.Array) -> str:
    """Narrow a pattern's `\\pL`, which must stand in brackets, to ASCII's letters if the cells have no others.

    Arrow compiles a pattern at every call, and with Unicode's letters that takes longer than a small file's cells do.
    """
    is_ascii = r"\pL" in pattern and not pc.string_is_ascii(cells).false_count
    return pattern.replace(r"\pL", "A-Za-z") if is_ascii else pattern


def count(mask: pa.Array) -> int:
    return mask.true_count


def is_in(cells: pa.Array, texts: Collection[str]) -> pa.Array:
    return pc.is_in(cells, pa.array(list(texts), pa.string()))


def nullify(cells: pa.Array, missing: Collection[str]) -> pa.Array:
    return pc.if_else(is_in(cells, missing), NO_TEXT, cells)


def clean(cells: pa.Array, missing: Collection[str]) -> pa.Array:
    return nullify(pc.utf8_trim(cells, _PADDING), missing)


def filled(cells: pa.Array) -> pa.Array:
    """The cells without padding, and null where a cell is blank or is a word such as `NULL`."""
    return clean(cells, UNSET_WORDS)


def per_distinct(cells: pa.Array, convert: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """Convert each distinct cell once."""
    distinct = cells.dictionary_encode()
    return convert(distinct.dictionary).take(distinct.indices)


def words_of(cells: pa.Array) -> pa.Array:
    """The cells as `outofstock`: in lower case, with only their letters and digits."""

    def squeeze(texts: pa.Array) -> pa.Array:
        return pc.replace_substring_regex(pc.utf8_lower(filled(texts)), fitted(r"[^\pL\d]+", texts), "")

    return per_distinct(cells, squeeze)


def clean_ids(cells: pa.Array) -> pa.Array:
    """Ids for comparing two files, one of which may have been through a spreadsheet that writes 71 as 71.0."""
    ids = filled(cells)
    return pc.replace_substring_regex(ids, r"^(\d+)\.0$", r"\1") if count(pc.ends_with(ids, ".0")) else ids


def first_filled(columns: Sequence[Column]) -> Formula:
    """Each row's first value among these columns."""
    return columns[0].map(lambda *cells: pc.coalesce(*map(filled, cells)), *columns[1:])


def blank(*columns: Column) -> Formula:
    """The rows that have a value in none of these columns."""
    return first_filled(columns).map(pc.is_null)


def has_blanks(column: Column) -> bool:
    return blank(column).any()


def is_empty(column: Column) -> bool:
    return blank(column).all()


def escape(cells: pa.Array) -> pa.Array:
    """Put an apostrophe before each cell that needs one to come back unchanged. `unescape` undoes exactly this."""
    needs_escape = pc.match_substring_regex(cells, f"^{_NEEDS_ESCAPE}")
    return pc.if_else(needs_escape, pc.binary_join_element_wise("'", cells, ""), cells)


def unescape(cells: pa.Array, cleaned: pa.Array) -> pa.Array:
    """Strip the apostrophe from escaped cells, and take the others from `cleaned`."""
    if not count(pc.starts_with(cells, "'")):
        return cleaned
    return pc.if_else(pc.match_substring_regex(cells, f"^'{_NEEDS_ESCAPE}"), pc.utf8_slice_codeunits(cells, 1), cleaned)


def reject_cells(tracker: RowTracker, mask: pa.Array, column: Column, cells: pa.Array, fault: str) -> None:
    def describe(row: int) -> str:
        return f"{column.name} {quoted(cells[row].as_py().replace(NOT_A_NUMBER, 'NaN'))} {fault}"

    tracker.reject(mask, f"{column.name} {fault}", describe)


def check_text(tracker: RowTracker, column: Column, cells: pa.Array, longest: int) -> None:
    encoding = column.raw.encoding
    unreadable = "a NUL character or a lone surrogate" + (f", or bytes that are not {encoding}" if encoding else "")
    reject_cells(tracker, pc.match_substring(cells, "\0"), column, cells, f"holds {unreadable}")
    too_long = pc.greater(pc.utf8_length(cells), longest)
    reject_cells(tracker, too_long, column, cells, f"is longer than {longest:,} characters")


def text_parser(column: Column, longest: int, *, verbatim: bool) -> ColumnParser:
    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        if not verbatim:
            cleaned = clean(cells, NULL_WORDS)
            cells = cleaned if column.raw.typed else unescape(cells, cleaned)
        check_text(tracker, column, cells, longest)
        return cells

    return ColumnParser("text", parse)


def query_parser(column: Column, *, verbatim: bool) -> ColumnParser:
    """A parser for the words of a search, of which a blank cell or a tracker's `(not set)` has none."""
    texts = text_parser(column, MAX_QUERY_LENGTH, verbatim=verbatim)

    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        queries = texts.parse(cells, tracker)
        is_unset = is_in(pc.utf8_trim_whitespace(queries), [""] if column.raw.is_export else ["", "(not set)"])
        return pc.if_else(is_unset, NO_TEXT, queries)

    return replace(texts, parse=parse)


def lenient(parser: ColumnParser, note: str) -> ColumnParser:
    """A parser for a column that a record can do without: a bad cell is left out and noted, and its row is kept."""

    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        trial = RowTracker.trial(len(cells))
        values = parser.parse(cells, trial)
        tracker.notes.update(trial.notes)
        if trial.kept.all():
            return values
        tracker.note(~trial.kept, f"{next(iter(trial.bad))}. {note}")
        return pc.if_else(pa.array(trial.kept), values, pa.scalar(None, values.type))

    return replace(parser, parse=parse)


def case_warning(column: Column, values: Iterable[pa.Array], options: ReadOptions) -> str | None:
    """Warn of two values that differ only in case, among the first distinct ones."""
    spellings: dict[str, str] = {}
    for cells in values:
        short = cells.filter(pc.less_equal(pc.binary_length(cells), _LONGEST_CATEGORY))
        for value in short.unique()[:_MOST_SPELLINGS].to_pylist():
            if (first := spellings.setdefault(value.lower(), value)) != value:
                return (
                    f"{quoted(first)} and {quoted(value)} in {column.name} differ only in case, and count as two "
                    f"values. {options.syntax('lowercase', column.name)} makes them one."
                )
        if len(spellings) >= _MOST_SPELLINGS or len(short) < (len(cells) - cells.null_count) / 2:
            break
    return None


def form_warning(ids: Formula) -> str | None:
    """Warn of two ids that look the same and differ in Unicode form, such as é as one character and as two."""
    others: dict[str, str] = {}
    for cells in ids.chunks():
        wide = cells.filter(pc.invert(pc.string_is_ascii(cells))).unique().to_pylist()
        others |= {composed: text for text in wide if (composed := unicodedata.normalize("NFKC", text)) != text}
        if len(others) >= _MOST_SPELLINGS:
            break
    for cells in ids.chunks() if others else ():
        for twin in cells.filter(is_in(cells, others))[:1].to_pylist():
            return (
                f"{quoted(twin)} is written in two Unicode forms in {ids.column.name}, {twin[:40]!a} and "
                f"{others[twin][:40]!a}, which count as two ids. Save the file in one form to make them one."
            )
    return None


def boolean_parser(column: Column) -> ColumnParser:
    yes = pa.array(["true", "t", "yes", "y", "1", "1.0"])
    no = pa.array(["false", "f", "no", "n", "0", "0.0"])

    def parse(cells: pa.Array, tracker: RowTracker) -> pa.Array:
        words = pc.utf8_lower(clean(cells, MISSING_VALUES))
        values = pc.if_else(pc.is_in(words, yes), True, pc.if_else(pc.is_in(words, no), False, None))
        reject_cells(tracker, pc.and_(words.is_valid(), values.is_null()), column, cells, "is not true or false")
        return values

    return ColumnParser("boolean", parse)
