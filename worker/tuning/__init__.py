"""Choosing parameters on a validation split."""
