"""SQL tables and queries, file reading, model snapshots and the Redis cache."""
