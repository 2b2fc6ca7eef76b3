"""Turning users' and items' features into the sparse columns that models learn from."""
