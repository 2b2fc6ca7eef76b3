"""Routes that create, list and revoke a dataset's keys."""

from service.http.access import Access, requires
from service.http.dependencies import DatasetName, Db, ExistingDataset
from service.http.routing import guarded_router
from service.schemas.records import KeyList, KeyRequest
from store.domain.records import IdText
from store.sql import keys

router = guarded_router("Keys")


@router.post("/keys", status_code=201, openapi_extra=requires(Access.ADMIN))
def create_key(name: DatasetName, db: Db, request: KeyRequest) -> keys.NewKey:
    """Make a read, write or public key for this dataset. The reply is the only place where it is ever shown."""
    return keys.create_key(db, name, request.role, request.name)


@router.get("/keys", openapi_extra=requires(Access.ADMIN))
def list_keys(dataset: ExistingDataset, db: Db) -> KeyList:
    """List the dataset's keys, without their secrets."""
    return KeyList(keys=keys.list_keys(db, dataset))


@router.delete("/keys/{key_id}", status_code=204, openapi_extra=requires(Access.ADMIN))
def revoke_key(dataset: ExistingDataset, db: Db, key_id: IdText) -> None:
    """Revoke a key, from the next request on."""
    keys.revoke_key(db, dataset, key_id)
