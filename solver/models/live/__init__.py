"""A dataset's newest events in memory, for the signals that cannot wait for a retraining."""
