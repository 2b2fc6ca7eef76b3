"""Looking for what a dataset holds of somebody, and acting with a key of its own."""

from sqlalchemy import select

from store.sql.datasets import get_dataset
from store.sql.tables import datasets, metadata


def tables_that_name(db, api, text):
    dataset_id = get_dataset(db, api.name).id
    with db.read() as connection:
        return {
            name
            for name, table in metadata.tables.items()
            if table is not datasets
            and text in str([*map(tuple, connection.execute(select(table).where(table.c.dataset_id == dataset_id)))])
        }


def key_of(api, role):
    """Return a new key's id, and the headers that send it."""
    made = api.post("/keys", {"role": role})
    return made["id"], {"Authorization": f"Bearer {made['key']}"}


def audited(api):
    """Return the audit log, the oldest first, read in small pages."""
    pages = [api.get("/audit", limit=4)]
    while cursor := pages[-1]["next_cursor"]:
        pages.append(api.get("/audit", limit=4, cursor=cursor))
    return [(entry["key"], entry["action"], entry["target"]) for page in pages for entry in page["entries"]][::-1]
