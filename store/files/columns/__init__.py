"""Telling what kind of record a file holds, and which column is which field."""
