"""Choosing the one-class settings."""
