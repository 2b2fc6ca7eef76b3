"""One sheet of an Excel workbook. A sheet is held in memory whole, so its size is checked first."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ingest.formats.compression import CORRUPTION_ERRORS, check_unpacked, choose_part, size_of, unpacked_limit
from ingest.formats.grid import HEAD_ROWS, Rows, find_header, grid_table
from ingest.formats.raw_table import RawTable, as_text
from ingest.names import header_score
from ingest.options import ReadOptions
from ingest.report import FileError
from store.domain import limits
from store.domain.errors import TooLargeError

_CELLS_PER_BLOCK = 2**18
# An empty cell takes 32 bytes of memory and none in the file, so a server limits how sparse a large sheet may be.
_FREE_CELLS = 2_000_000
_BYTES_PER_CELL = 4
_ADDRESS = re.compile(rb"""\sr=["']([A-Za-z]{1,9})(\d{1,12})["']""")


def read_workbook(file: IO[bytes], options: ReadOptions) -> RawTable:
    try:
        _check_size(file, is_upload=options.in_query)
        file.seek(0)
        workbook = CalamineWorkbook.from_filelike(file)
        name = choose_part(_sheets_with_data(workbook, options), "sheet", options)
        sheet = workbook.get_sheet_by_name(name)
    except (CalamineError, *CORRUPTION_ERRORS) as error:
        raise FileError(f"the workbook cannot be read ({error}). Save it again as xlsx or CSV.") from None
    if sheet.start is None:
        raise FileError("the workbook is empty.")
    header = find_header(next(_blocks(islice(sheet.iter_rows(), HEAD_ROWS))), options)
    return grid_table("xlsx", "row", _blocks(_unmerged_rows(sheet, header.first_data)), options, ragged=True)


def _sheets_with_data(workbook: CalamineWorkbook, options: ReadOptions) -> list[str]:
    """The sheets that are not empty, or just those that have known column names if there are such."""
    names = [
        sheet.name
        for sheet in workbook.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
        and (sheet.visible == SheetVisibleEnum.Visible or sheet.name == options.part)
    ]
    if len(names) == 1:
        return names
    heads = {name: workbook.get_sheet_by_name(name).to_python(nrows=30) for name in names}
    named = [name for name in names if any(header_score(list(map(str, row)), options) > 2 for row in heads[name])]
    return named if named and options.part is None else [name for name in names if heads[name]]


def _unmerged_rows(sheet: CalamineSheet, first_data: int) -> Iterator[list[Any]]:
    """The sheet's rows. A cell that is merged over several rows of the data gives its value to each of them."""
    first_column = sheet.start[1] if sheet.start else 0
    last_rows: dict[int, dict[int, int]] = defaultdict(dict)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if bottom > top >= first_data:
            last_rows[top][left - first_column] = bottom
    spanning: dict[int, tuple[Any, int]] = {}
    for number, row in enumerate(sheet.iter_rows()):
        spanning = {column: span for column, span in spanning.items() if span[1] >= number}
        if any(value != "" for value in row):
            for column, (value, _) in spanning.items():
                row[column] = value
        for column, bottom in last_rows.get(number, {}).items():
            if 0 <= column < len(row):
                spanning[column] = row[column], bottom
        yield row


def _blocks(rows: Iterator[list[Any]]) -> Iterator[Rows]:
    line = 1
    for first in rows:
        more = islice(rows, max(HEAD_ROWS, _CELLS_PER_BLOCK // (len(first) + 20)))
        block = [[as_text(value) for value in row] for row in chain([first], more)]
        yield Rows(np.arange(line, line + len(block)), pa.array(block, pa.list_(pa.string())), {})
        line += len(block)


def _check_size(file: IO[bytes], *, is_upload: bool) -> None:
    archive = zipfile.ZipFile(file)
    if "xl/workbook.xml" not in archive.namelist():
        raise ValueError("it is another kind of Office file")
    limit = min(unpacked_limit(size_of(file)), limits.MAX_WORKBOOK_BYTES)
    check_unpacked(sum(member.file_size for member in archive.infolist()), limit)
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is packed by a method other than Deflate")
        # Reading to the end proves the stated size. Two far corners take as much memory as all between them.
        rows = columns = 0
        with archive.open(member) as part:
            while block := part.read(2**20) + part.readline(64):
                if addresses := _ADDRESS.findall(block):
                    letters, numbers = zip(*addresses, strict=True)
                    rows = max(rows, *map(int, set(numbers)))
                    columns = max(columns, *map(_column_number, set(letters)))
        most = limits.MAX_SHEET_CELLS
        if is_upload:
            most = min(most, _FREE_CELLS + member.file_size // _BYTES_PER_CELL)
        if rows * columns > most:
            raise TooLargeError(f"a sheet spans more than {most:,} cells. Save it as CSV.")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters.upper())))
