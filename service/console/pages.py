"""Serving the console at / and Swagger UI at /docs, both from installed files alone."""

from os import PathLike
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_FOLDER = Path(__file__).parent / "static"
_OWN_FILES_ONLY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# Trusted Types make the browser refuse any string as markup, so users' text cannot become it.
_CONSOLE_POLICY = f"{_OWN_FILES_ONLY}; img-src 'self'; require-trusted-types-for 'script'"
_DOCS_POLICY = f"{_OWN_FILES_ONLY}; img-src 'self' data:"
# Each file is revalidated, so that an upgrade never mixes old modules with new ones.
_HEADERS = {"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin"}


class _Files(StaticFiles):
    def file_response(self, full_path: str | PathLike[str], *args: Any, **kwargs: Any) -> Response:
        response = super().file_response(full_path, *args, **kwargs)
        response.headers.update(_HEADERS | {"Content-Security-Policy": _CONSOLE_POLICY})
        if Path(full_path).suffix == ".js":
            # Some systems' own tables call it plain text, which browsers will not run.
            response.headers["Content-Type"] = "text/javascript; charset=utf-8"
        return response


def add_console(app: FastAPI) -> None:
    """The pages hold no data, so they need no key. The requests that they make do."""
    _add_page(app, "/", "index.html", _CONSOLE_POLICY)
    _add_page(app, "/docs", "docs.html", _DOCS_POLICY)
    app.mount("/console/swagger", _Files(packages=[("fastapi_offline", "static")]))
    app.mount("/console", _Files(directory=_FOLDER))


def _add_page(app: FastAPI, path: str, file_name: str, policy: str) -> None:
    async def page(_: Request) -> Response:
        return FileResponse(_FOLDER / file_name, headers=_HEADERS | {"Content-Security-Policy": policy})

    app.add_route(path, page, include_in_schema=False)
