"""Serving /whyrec.js.

Its source is several modules, and a shop loads it with one request. So they are joined into one module, in which no two
may declare the same name at their top level.
"""

import re
from pathlib import Path

from fastapi import FastAPI, Request, Response

_FOLDER = Path(__file__).parent
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w-]+\.js)";\n', re.MULTILINE)
_EXPORT_OF_DECLARATION = re.compile(r"^export (?!\{)", re.MULTILINE)
_HEADERS = {
    # Browsers fetch a module by CORS. It holds no data, so any page may have it.
    "Access-Control-Allow-Origin": "*",
    # A browser that has a copy does not wait for a server that hangs.
    "Cache-Control": "public, max-age=3600, stale-while-revalidate=86400",
    "X-Content-Type-Options": "nosniff",
}


def add_browser_script(app: FastAPI) -> None:
    """Serve the browser's client, which needs no key."""
    source = _joined("whyrec.js", set()).encode()

    async def script(_: Request) -> Response:
        return Response(source, headers=_HEADERS, media_type="text/javascript")

    app.add_route("/whyrec.js", script, include_in_schema=False)


def _joined(name: str, included: set[str]) -> str:
    """Return a module with the text of each that it imports in the import's place. Only `export {…}` stays public."""
    if name in included:
        return ""
    included.add(name)
    source = _EXPORT_OF_DECLARATION.sub("", (_FOLDER / name).read_text(encoding="utf-8"))
    return _IMPORT.sub(lambda found: _joined(found[1], included), source)
