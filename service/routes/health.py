"""Routes for operators: liveness, readiness and metrics."""

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from service.http.access import is_admin
from service.http.dependencies import ThisBackend
from service.http.queries import refuse_any_query
from service.http.routing import ERRORS
from service.monitoring.probes import Readiness, check_ready, render_metrics

router = APIRouter(tags=["Operations"], responses=ERRORS, dependencies=[Depends(refuse_any_query)])


@router.get("/healthz")
async def check_health() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@router.get("/readyz", response_model_exclude_none=True)
def check_readiness(request: Request, backend: ThisBackend) -> Readiness:
    """The process can answer requests: its models are loaded, and the database answers and suits this release."""
    return check_ready(backend.models, name_datasets=is_admin(request), reads_go_on=backend.settings.degraded_reads)


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request, backend: ThisBackend) -> Response:
    """Prometheus metrics. Only the admin key gets them dataset by dataset."""
    page = render_metrics(backend.models, backend.metrics, name_datasets=is_admin(request))
    return Response(page, media_type=CONTENT_TYPE_PLAIN_0_0_4)
