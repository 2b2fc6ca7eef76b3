"""Holding data out, and measuring models on it."""
