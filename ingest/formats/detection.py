"""Detecting a file's format from its bytes. Its name and content type are not used."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import IO

from ingest.formats.compression import peek, size_of
from ingest.formats.delimited import read_delimited
from ingest.formats.json_records import is_json, read_json
from ingest.formats.parquet import read_parquet
from ingest.formats.raw_table import RawTable
from ingest.formats.text import decoded, find_encoding
from ingest.formats.workbook import read_workbook
from ingest.formats.xml_feed import read_xml
from ingest.options import ReadOptions
from ingest.report import FileError

_READERS: dict[bytes, Callable[[IO[bytes], ReadOptions], RawTable]] = {
    b"PAR1": read_parquet,
    b"PK\x03\x04": read_workbook,
}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook, or one with a password. Save it as xlsx or CSV",
    b"%PDF-": "a PDF document, not a table",
    b"SQLite format 3": "a SQLite database. Export the table as CSV",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first",
    b"Rar!\x1a": "a RAR archive. Unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it first",
}
_WEB_PAGE = re.compile(r"\s*<(!doctype html|html)", re.IGNORECASE)
_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(rss|feed|rdf:RDF)[\s>])")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w.-]+)""", re.IGNORECASE)


def open_raw_table(file: IO[bytes], options: ReadOptions, stack: ExitStack) -> RawTable:
    """Begin to read a file that has been unpacked."""
    start = peek(file, 512)
    for magic, reader in _READERS.items():
        # A text file may begin with PAR1, but has no control byte after it.
        if start.startswith(magic) and min(start[:32]) < 9:
            return reader(file, options)
    for magic, what in _REFUSED.items():
        if start.startswith(magic):
            raise FileError(f"the file is {what}.")
    if start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:100]:
        raise FileError("the file is a tar archive. Unpack it first.")
    if re.match(rb"(?i)--.*\r\ncontent-disposition: form-data", start):
        raise FileError("the body is a multipart form. Send the file itself, as `curl --data-binary @FILE` does.")

    if not options.encoding and (declared := _DECLARED_ENCODING.match(start)):
        options = replace(options, encoding=declared[1].decode())
    encoding, warnings = find_encoding(file, options)
    with decoded(file, encoding) as text:
        head = text.read(2**20)
    if not head.strip():
        raise FileError("the file is empty.")
    if re.match(r"\s*(```|//.*\s*[\[{])", head[:1000]):
        raise FileError("line 1 is a code fence or a comment, which a table cannot hold. Remove it.")
    if _WEB_PAGE.match(head):
        raise FileError("the file is a web page, not a table.")
    file.seek(max(0, size_of(file) - 4))
    ends_line = file.read().rstrip(b"\0").endswith((b"\n", b"\r"))
    text = stack.enter_context(decoded(file, encoding))
    if _XML.match(head):
        raw = read_xml(text)
    else:
        raw = read_json(text, head, options) if is_json(head) else read_delimited(text, options)
    raw.ends_line = ends_line
    raw.encoding = encoding
    raw.warnings += warnings
    return raw
