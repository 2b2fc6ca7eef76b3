"""Saying why: for one score, and for a whole model."""
