"""Training `one-class` on a dask.distributed cluster. docs/scaling.md says what runs where."""
