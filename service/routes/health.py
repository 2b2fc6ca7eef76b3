from fastapi import APIRouter

from service.http.dependencies import Db

router = APIRouter(tags=["Operations"])


@router.get("/healthz")
async def check_health() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@router.get("/readyz")
def check_readiness(db: Db) -> dict[str, str]:
    """The process can answer requests."""
    db.lookup("SELECT id FROM datasets LIMIT 1", {})
    return {"status": "ready"}
