"""The FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI

from service.backend import housekeeping, open_backend
from service.browser.script import add_browser_script
from service.console.pages import add_console
from service.garbage import collect_in_background
from service.http.middleware import PrefixMiddleware, RequestMiddleware, add_cors
from service.http.openapi import complete_schema
from service.http.replies import add_error_handlers
from service.http.routing import BusyRouteMiddleware
from service.routes import (
    datasets,
    entities,
    feeds,
    files,
    findings,
    health,
    jobs,
    keys,
    links,
    models,
    placements,
    privacy,
    recommendations,
    sources,
    tokens,
)
from solver.models.registry import DEFAULT, class_of, signal_classes
from solver.numerics.compiled import load_kernels
from store.domain.logs import configure_logs
from store.domain.settings import Settings, read_settings


def create_server_app(*, loads_kernels: bool = True) -> FastAPI:
    """Return the application of a process that does nothing else, whose garbage it therefore collects.

    Without `loads_kernels`, the first request that needs a kernel waits for it.
    """
    # These modules, and so their kernels, would otherwise be imported with the first model.
    class_of(DEFAULT)
    signal_classes()
    if loads_kernels:
        load_kernels()
    collect_in_background()
    app = create_app()
    # FastAPI builds a route when it is first tried, which would stop every request for a tenth of a second.
    for route in app.routes:
        route.matches({"type": "http", "method": "GET", "path": "/", "headers": []})
    return app


def create_app(settings: Settings | None = None) -> FastAPI:
    settings = settings or read_settings()
    configure_logs(settings.log_level)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with open_backend(settings) as backend, housekeeping(backend):
            app.state.backend = backend
            yield

    app = FastAPI(
        title="whyrec",
        summary="A recommendation service that says why.",
        version=version("whyrec"),
        lifespan=lifespan,
        redirect_slashes=False,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    add_error_handlers(app)
    complete_schema(app)
    app.add_middleware(BusyRouteMiddleware, routers=[recommendations.router, links.router])
    add_cors(app, settings)
    if settings.root_path:
        app.add_middleware(PrefixMiddleware, prefix=settings.root_path)
    app.add_middleware(RequestMiddleware, settings=settings)
    # Routes are tried in order, so the busiest come first.
    busy = (recommendations, links, tokens, sources, entities)
    for subject in (*busy, placements, files, feeds, jobs, models, keys, privacy, findings, datasets, health):
        app.include_router(subject.router)
    add_browser_script(app)
    add_console(app)
    return app
