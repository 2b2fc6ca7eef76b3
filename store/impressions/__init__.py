"""Placements, the lists that they showed, and the events that those lists led to."""
