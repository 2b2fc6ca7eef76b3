"""The job loop and the schedule: builds matrices, trains, tunes, evaluates and publishes."""
