"""Running one job: load, plan, train, judge and publish, under a lease."""
