"""The current tables. All are imported here, so that `metadata` lacks none when a dataset is deleted or copied.

A change to a table needs a migration. Times are epoch seconds on the database's clock, except that those of events
and impressions are epoch microseconds.
"""

from store.sql.tables.change_tables import (
    departures,
    event_changes,
    ignore_changes,
    revision_marks,
    unfinished_deletions,
    voices,
)
from store.sql.tables.checkpoint_tables import checkpoints, erase_checkpoints
from store.sql.tables.columns import Name, metadata
from store.sql.tables.dataset_tables import api_keys, audit_log, datasets
from store.sql.tables.embedding_tables import embedding_progress, item_embeddings
from store.sql.tables.import_tables import JOURNALS, imports
from store.sql.tables.placement_tables import (
    credits,
    daily_lists,
    experiments,
    exposures,
    fact_parts,
    impressions,
    placements,
    searches,
)
from store.sql.tables.record_tables import (
    BLANK,
    EVENT_TIME,
    IS_WITHDRAWN,
    KEPT_UNLESS_GIVEN,
    event_time,
    interactions,
    is_described,
    item_edges,
    items,
    merged_users,
    shown_timestamp,
    user_edges,
    users,
)
from store.sql.tables.rows import (
    id_name,
    in_slices,
    is_anonymous,
    key_columns,
    key_for_lists,
    no_such,
    table_of,
    temporary_table,
)
from store.sql.tables.source_tables import feeds, source_log, source_states, sources
from store.sql.tables.training_tables import jobs, models, snapshot_chunks, staged_loads, staged_models
