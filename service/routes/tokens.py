"""The route that makes user tokens."""

from fastapi import Request
from pydantic import BaseModel, Field

from service.http.access import Access, requires
from service.http.dependencies import ExistingDataset, ThisBackend
from service.http.routing import guarded_router
from service.http.user_tokens import TOKEN_HEADER, make_token
from store.domain.dataset_settings import DAY
from store.domain.records import Id, Strict

router = guarded_router("Keys")


class UserTokenRequest(Strict):
    """A request for a token with which a page can act for one user."""

    user_id: Id
    ttl_seconds: int = Field(DAY, strict=True, ge=1, le=30 * DAY, description="How long it is good for.")


class UserToken(BaseModel):
    """A token for one user in one dataset."""

    token: str = Field(description=f"A page sends it as `{TOKEN_HEADER}`, beside a public key.")


@router.post("/user-tokens", openapi_extra=requires(Access.READ))
async def create_user_token(
    request: Request, dataset: ExistingDataset, backend: ThisBackend, body: UserTokenRequest
) -> UserToken:
    """Let a page with a public key act for one user. Made with a read key, it only reads. It ends with its key."""
    key = request.state.verified_key
    key_id = key.key_id if key else None
    token = await make_token(backend.db, backend.settings, dataset, key_id, body.user_id, body.ttl_seconds)
    return UserToken(token=token)
