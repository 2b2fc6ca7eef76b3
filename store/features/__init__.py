"""Turning users' and items' attributes into the sparse columns that models learn from."""
