"""The FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware

from service.backend import housekeeping, open_backend
from service.console.pages import add_console
from service.http.middleware import PrefixMiddleware, RequestMiddleware
from service.http.replies import WARNING_HEADER, add_error_handlers
from service.routes import datasets, entities, files, health, jobs, keys, links, models, placements, recommendations
from service.schemas.openapi import complete_schema
from store.domain.logs import configure_logs
from store.domain.settings import Settings, read_settings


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
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "PATCH", "DELETE"],
            allow_headers=["Authorization", "Content-Encoding", "Content-Type", "X-Request-Id"],
            expose_headers=["Retry-After", "X-Request-Id", WARNING_HEADER],
        )
    if settings.root_path:
        app.add_middleware(PrefixMiddleware, prefix=settings.root_path)
    app.add_middleware(RequestMiddleware, settings=settings)
    # Routes are tried in order, so the busiest come first.
    for subject in (recommendations, links, entities, placements, files, jobs, models, keys, datasets, health):
        app.include_router(subject.router)
    add_console(app)
    return app
