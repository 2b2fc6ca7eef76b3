import orjson
import pytest

from benchmarks.importing import empty_database
from ingest.options import ReadOptions
from ingest.reader import open_table
from store.sql.datasets import list_datasets
from store.writing.deletes import delete_dataset


class Files:
    """Writes a file and reads it back through the reader."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, content, name="upload"):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def open(self, content, name="upload", **options):
        return open_table(self.write(content, name), ReadOptions(**options))

    def read(self, content, name="upload", **options):
        return self.records(self.open(content, name, **options))

    def column(self, field, content, **options):
        return [record.get(field) for record in self.read(content, **options)]

    @staticmethod
    def records(table):
        rows = [row for batch in table.batches() for row in batch.to_pylist()]
        rows = [row | {"features": orjson.loads(row.get("features") or "{}") or None} for row in rows]
        return [{field: value for field, value in row.items() if value is not None} for row in rows]


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest.fixture
def small_blocks(monkeypatch):
    """Cut even a short file into many chunks."""
    monkeypatch.setattr("ingest.formats.delimited.BLOCK_CHARACTERS", 300)
    monkeypatch.setattr("ingest.formats.json_text.BLOCK_CHARACTERS", 16)
    monkeypatch.setattr("ingest.formats.json_records.CHARACTERS_PER_CHUNK", 64)


@pytest.fixture(scope="session")
def sqlite_database():
    with empty_database(None) as db:
        yield db


@pytest.fixture(scope="session")
def postgresql_database(postgres):
    with empty_database(postgres.url()) as db:
        yield db


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request):
    """A database with no datasets. Tests share it, since migrating one takes longer than most of them."""
    db = request.getfixturevalue(f"{request.param}_database")
    for dataset in list_datasets(db):
        delete_dataset(db, dataset)
    return db
