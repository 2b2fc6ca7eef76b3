"""Each dataset lists its event types, and an event of a negative weight is no longer credited to a list.

`store.writing.mending` does the same for what servers of 0.2.0 write after this has run.
"""

import json
from collections import defaultdict

from store.sql.migration_steps import change_rows, read_rows

revision = "0011"
down_revision = "0010"

_MAX_TYPES = 200
_TYPES = "SELECT dataset_id, type FROM interactions GROUP BY dataset_id, type ORDER BY count(*) DESC, type"
# A reversal's money comes off its purchase instead.
_CREDITED_REVERSALS = """
    SELECT dataset_id, user_id, item_id, type, "timestamp"
    FROM credits JOIN interactions USING (dataset_id, user_id, item_id, type, "timestamp") WHERE weight < 0
"""
_THE_EVENT = '(dataset_id, user_id, item_id, type, "timestamp") = (:dataset_id, :user_id, :item_id, :type, :timestamp)'
# The event may have been corrected since it was read.
_DELETE_CREDIT = f"""
    DELETE FROM credits WHERE {_THE_EVENT} AND EXISTS (SELECT 1 FROM interactions WHERE {_THE_EVENT} AND weight < 0)
"""


def upgrade() -> None:
    types = defaultdict(list)
    for row in read_rows(_TYPES):
        types[row["dataset_id"]].append(row["type"])
    lists = [{"id": dataset_id, "types": json.dumps(sorted(names[:_MAX_TYPES]))} for dataset_id, names in types.items()]
    # Every write to a dataset needs its row, so no batch holds one while it waits for another.
    change_rows("datasets", "UPDATE datasets SET event_types = :types WHERE id = :id", lists, at_once=1)
    change_rows("credits", _DELETE_CREDIT, read_rows(_CREDITED_REVERSALS))
