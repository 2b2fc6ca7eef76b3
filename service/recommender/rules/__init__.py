"""A request's rules: filters, boosts, own items, caps, diversity, pins and exploration."""
