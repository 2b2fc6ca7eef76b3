"""whyrec: a recommendation service that says why."""
