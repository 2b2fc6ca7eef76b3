"""Importing and exporting files of records."""
