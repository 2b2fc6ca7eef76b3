"""Importing and exporting files, as streams."""

import secrets
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, TypeAlias, Unpack

from whyrec.client._encoding import Id, as_json, decode, given, id_list, keywords, segment
from whyrec.client._methods import Calls, call
from whyrec.client._session import Request
from whyrec.client.results import ImportRecord, ImportReport
from whyrec.client.rules import ImportOptions, ListOptions, RecordFilter

File: TypeAlias = str | PathLike[str] | IO[bytes]

_FORMATS = {".jsonl": "jsonl", ".parquet": "parquet"}


class FileCalls(Calls):
    """The client's methods for imports and exports."""

    @call
    async def import_file(
        self,
        file: File,
        kind: str | None = None,
        *,
        column: Mapping[str, str | int] | None = None,
        set: Mapping[str, object] | None = None,
        list: Sequence[str] | Mapping[str, str] | None = None,
        join: File | None = None,
        **options: Unpack[ImportOptions],
    ) -> ImportReport:
        """Import a path or a binary file: all of it, or nothing.

        `column` maps fields to the columns that hold them, and `set` to one value for every row. `list` names the
        columns that hold lists, or maps them to their separators. `join` is a second file, from which missing columns
        are taken. `filename` is a hint at the kind of record. The report's `import_id` is for `undo_import`.
        """
        query = keywords(ImportOptions, options) | {
            # With an id, a retry is the same import, which one `undo_import` takes back.
            "import_id": options.get("import_id") or secrets.token_hex(6),
            "kind": kind,
            "column": [f"{field}={name}" for field, name in (column or {}).items()],
            "set": [f"{field}={value}" for field, value in (set or {}).items()],
            "list": [f"{name}={sign}" for name, sign in list.items()] if isinstance(list, Mapping) else list,
        }
        with ExitStack() as stack:
            source = _opened(file, stack)
            body = source if join is None else {"file": source, "join": _opened(join, stack)}
            request = Request("POST", f"{self._session.root}/imports", query, body, no_read_timeout=True)
            return decode(ImportReport, await self._session.json(request))

    @call
    async def list_imports(self) -> list[ImportRecord]:
        """The imports of the last week, the latest first."""
        return decode(list[ImportRecord], (await self._session.get(dict, "/imports"))["imports"])

    @call
    async def get_import(self, import_id: str) -> ImportRecord:
        """How an import ended. Give `import_file` an `import_id` of your own to ask this after an error."""
        return await self._session.get(ImportRecord, f"/imports/{segment(import_id)}")

    @call
    async def undo_import(self, import_id: str) -> ImportRecord:
        """Take away what an import added, and put back what it replaced. What was written since stays."""
        request = Request("POST", f"{self._session.root}/imports/{segment(import_id)}/undo", no_read_timeout=True)
        return decode(ImportRecord, await self._session.json(request))

    @call
    async def export_file(
        self, kind: str, path: str | PathLike[str], *, format: str | None = None, **options: Unpack[RecordFilter]
    ) -> None:
        """Save one kind of record as `csv`, `jsonl` or `parquet`: as the path is named, unless `format` says.

        The other keywords are the filters of that kind's listing. Users and items can be chosen by their id too.
        """
        query = keywords(RecordFilter, options) | {"format": format or _FORMATS.get(Path(path).suffix.lower())}
        await self._download(Request("GET", f"{self._session.root}/exports/{segment(kind)}", query), Path(path))

    @call
    async def export_recommendations(
        self,
        path: str | PathLike[str],
        k: int | None = None,
        *,
        format: str | None = None,
        user_ids: Iterable[Id] | None = None,
        log: bool | None = None,
        **options: Unpack[ListOptions],
    ) -> None:
        """Save the lists of these users, or of all: a row for each user and rank. `explain` adds the summaries."""
        file_format = format or _FORMATS.get(Path(path).suffix.lower())
        body = given(k=k, format=file_format, user_ids=id_list(user_ids), log=log)
        route = f"{self._session.root}/exports/recommendations"
        if body.keys() <= {"k", "format"} and not options:
            await self._download(Request("GET", route, body), Path(path))
        else:
            request = Request("POST", route, body=as_json(body | keywords(ListOptions, options)), idempotent=not log)
            await self._download(request, Path(path))

    async def _download(self, request: Request, path: Path) -> None:
        partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
        try:
            with partial.open("wb") as file:
                await self._session.fetch(request, file)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _opened(file: File, stack: ExitStack) -> IO[bytes]:
    """The file, open and seekable, since a retry must be able to read it again."""
    source = stack.enter_context(Path(file).open("rb")) if isinstance(file, str | PathLike) else file  # noqa: SIM115
    if not isinstance(source.read(0), bytes):
        raise TypeError('Open the file as bytes, with "rb".')
    if source.seekable():
        return source
    copy = stack.enter_context(TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(source, copy)
    return copy
