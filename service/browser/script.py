"""Serving /whyrec.js."""

from pathlib import Path

from fastapi import FastAPI, Request, Response

_HEADERS = {
    # Browsers fetch a module by CORS. It holds no data, so any page may have it.
    "Access-Control-Allow-Origin": "*",
    "Cache-Control": "public, max-age=3600",
    "X-Content-Type-Options": "nosniff",
}


def add_browser_script(app: FastAPI) -> None:
    """Serve the browser's client, which needs no key."""
    source = Path(__file__).with_name("whyrec.js").read_bytes()

    async def script(_: Request) -> Response:
        return Response(source, headers=_HEADERS, media_type="text/javascript")

    app.add_route("/whyrec.js", script, include_in_schema=False)
