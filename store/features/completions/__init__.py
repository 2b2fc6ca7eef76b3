"""Filling the gaps in users' and items' features."""
