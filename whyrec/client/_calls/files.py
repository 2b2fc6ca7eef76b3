"""Importing and exporting files, as streams."""

import secrets
import shutil
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from whyrec.client._encoding import decode, segment
from whyrec.client._methods import Calls, call
from whyrec.client._session import Request
from whyrec.client.results import ImportReport

_FORMATS = {".jsonl": "jsonl", ".parquet": "parquet"}


class FileCalls(Calls):
    """The client's methods for imports and exports."""

    @call
    async def import_file(
        self,
        file: str | PathLike[str] | IO[bytes],
        kind: str | None = None,
        *,
        column: Mapping[str, str | int] | None = None,
        ignore: Sequence[str] | None = None,
        as_text: Sequence[str] | None = None,
        skip_bad_rows: bool | None = None,
        dry_run: bool | None = None,
        exact_ids: bool | None = None,
        header: bool | None = None,
        separator: str | None = None,
        encoding: str | None = None,
        date_order: str | None = None,
        decimal: str | None = None,
        part: str | None = None,
    ) -> ImportReport:
        """Import a path or a binary file: all of it, or nothing. `column` maps fields to the columns that hold them."""
        query = {
            "kind": kind,
            "column": [f"{field}={name}" for field, name in (column or {}).items()],
            "ignore": ignore,
            "as_text": as_text,
            "skip_bad_rows": skip_bad_rows,
            "dry_run": dry_run,
            "exact_ids": exact_ids,
            "header": header,
            "separator": separator,
            "encoding": encoding,
            "date_order": date_order,
            "decimal": decimal,
            "part": part,
        }
        with ExitStack() as stack:
            source = stack.enter_context(Path(file).open("rb")) if isinstance(file, str | PathLike) else file
            if not isinstance(source.read(0), bytes):
                raise TypeError('Open the file as bytes, with "rb".')
            if not source.seekable():
                # A retry must be able to read it again.
                shutil.copyfileobj(source, copy := stack.enter_context(TemporaryFile()))
                source = copy
            request = Request("POST", f"{self._session.root}/imports", query, source, no_read_timeout=True)
            return decode(ImportReport, await self._session.json(request))

    @call
    async def export_file(self, kind: str, path: str | PathLike[str], *, format: str | None = None) -> None:
        """Save one kind of record as `csv`, `jsonl` or `parquet`: as the path is named, unless `format` says."""
        await self._save(f"/exports/{segment(kind)}", Path(path), format)

    @call
    async def export_recommendations(
        self, path: str | PathLike[str], k: int = 10, *, format: str | None = None
    ) -> None:
        """Save every user's best items, a row for each user and rank, all from one model."""
        await self._save("/exports/recommendations", Path(path), format, k=k)

    async def _save(self, route: str, path: Path, file_format: str | None, **query: Any) -> None:
        query["format"] = file_format or _FORMATS.get(path.suffix.lower())
        partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
        try:
            with partial.open("wb") as file:
                await self._session.fetch(Request("GET", self._session.root + route, query), file)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
