"""Feeds: catalogues at an address, which a worker fetches on a schedule."""
