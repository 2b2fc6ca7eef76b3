"""Fixed limits on what one record or request may hold. docs/reference/limits.md is made from them."""

MAX_ID_LENGTH = 256
"""Characters in an id."""
MAX_TYPE_LENGTH = 64
"""Characters in an event's type, or in the name of a key or a variant."""
MAX_TITLE_LENGTH = 2_000
"""Characters in a title."""
MAX_QUERY_LENGTH = 200
"""Characters in a search."""
MAX_FEATURES = 1_000
"""Features of one user or item. An object in a JSON body may have twice as many keys."""
MAX_FEATURE_NAME_LENGTH = 256
"""Characters in a feature's name."""
MAX_FEATURE_TEXT_LENGTH = 10_000
"""Characters in a feature's text. An import cuts a longer one, with a warning."""
MAX_LIST_LENGTH = 4_096
"""Values in a feature's list or embedding."""
MAX_NESTING = 16
"""Lists and objects within each other, in a JSON body."""
MAX_MAGNITUDE = 1e15
"""The size of a number. NaN and infinity are refused."""
MAX_BATCH_RECORDS = 100_000
"""Records in one write, or pairs in `/predictions`."""
MAX_BATCH_USERS = 1_000
"""Users in a batch of recommendations."""
MAX_IDS_IN_QUERY = 100_000
"""Ids in a field such as `history`, `candidates` or `exclude`."""
MAX_SCORED_CANDIDATES = 2_000
"""Ids in `candidates`, where each has a score."""
MAX_K = 1_000
"""Items in a list."""
MAX_OFFSET = 20_000
"""Items that a list skips."""
MAX_ITEM_IDS = 500
"""Ids in `item_ids`."""
MAX_FIELDS = 100
"""Features in `fields`."""
MAX_FILTER_KEYS = 100
"""Keys of a filter, or filters in one `$or`."""
MAX_FILTER_CONDITIONS = 200
"""Conditions of a filter in all."""
MAX_FILTER_DEPTH = 5
"""Levels of a filter, counting `$or` and `not`."""
MAX_BOOSTS = 20
"""Boosts of a list."""
MAX_BOOST_FACTOR = 1e15
"""A boost's factor, or its inverse."""
MAX_PINS = 100
"""Pins of a list."""
MAX_CAPS = 10
"""Caps of a list."""
MAX_FACETS = 20
"""Features in `facets`."""
MAX_FACET_VALUES = 100
"""Values that a facet gives: the commonest."""
MAX_PROMOTIONS = 10
"""Promotions of a list."""
MAX_GROUP_SIZE = 100
"""Items in one group of a list."""
MAX_SHELVES = 20
"""Shelves of a page."""
MAX_AUDIENCE = 100_000
"""Users in an audience."""
MAX_BATCH_ITEMS = 100_000
"""Users times (`offset` + `k`), in a batch."""
MAX_EXPLAINED_ITEMS = 10_000
"""Users times `k`, in a batch with `explain`."""
MAX_PAGE = 10_000
"""Records in a page of a listing."""
MAX_QUEUED_JOBS = 20
"""Unfinished jobs of one dataset. More get 429."""
MAX_FINISHED_JOBS = 1_000
"""Finished jobs of one dataset. The oldest are deleted, but never the job of a kept model."""
MAX_PLACEMENTS = 500
"""Placements of one dataset."""
MAX_VARIANTS = 10
"""Variants of one placement."""
MAX_FEEDS = 20
"""Feeds of one dataset."""
MAX_SOURCES = 50
"""Sources of one dataset."""

MAX_FILE_COLUMNS = 2_000
"""Columns of a file, or properties in a log of them."""
MAX_FILE_VALUES = 250_000
"""Values in one record, line or cell of a file. Parsed, a value of a few characters takes up to a hundred bytes."""
MAX_LINE_LENGTH = 2**24
"""Characters in one line of a file."""
MAX_JSON_VALUE_LENGTH = 2**26
"""Characters in one record of a JSON file."""
MAX_UNPACKED_BYTES = 2**34
"""Bytes that a packed file unpacks to."""
FREELY_UNPACKED_BYTES = 2**27
"""Bytes that a packed file may unpack to, whatever the ratio."""
MAX_UNPACK_RATIO = 100
"""A packed file's unpacked size, over its own."""
MAX_WORKBOOK_BYTES = 2**30
"""Bytes of a workbook, unpacked. It is held in memory."""
MAX_SHEET_CELLS = 30_000_000
"""Cells of a sheet. Over HTTP, a sheet may span 2 million, and one more for every four bytes of its XML."""
