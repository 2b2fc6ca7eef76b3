"""Deleting some of a dataset's rows."""

from contextlib import closing
from functools import partial

import pytest
from sqlalchemy import event

from store.sql.database import Database
from store.sql.json_rows import delete_rows
from store.sql.schema import migrate
from store.sql.tables import key_columns, metadata
from store.writing.steps import Step


@pytest.mark.parametrize(
    "remove",
    [lambda connection, table: Step(connection, 1, 10).take(table), partial(delete_rows, dataset_id=1, keys=[])],
)
def test_sqlite_finds_the_rows_to_delete_by_their_whole_key_and_not_by_reading_the_dataset(tmp_path, remove):
    tables = [table for table in metadata.tables.values() if "dataset_id" in table.primary_key and key_columns(table)]
    searches = []
    with closing(Database(f"sqlite:///{tmp_path}/steps.db")) as db:
        migrate(db)
        with db.write() as connection:

            @event.listens_for(connection, "before_cursor_execute")
            def explain(_connection, cursor, statement, parameters, *_):
                searches.append(cursor.execute(f"EXPLAIN QUERY PLAN {statement}", parameters).fetchall()[0][-1])

            for table in tables:
                remove(connection, table)
            event.remove(connection, "before_cursor_execute", explain)
    assert len(searches) == len(tables) > 25
    assert [own for table, own in zip(tables, searches, strict=True) if own.count("=?") < len(table.primary_key)] == []
