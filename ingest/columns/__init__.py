"""Detecting what kind of record a file holds, and mapping its columns to fields."""
