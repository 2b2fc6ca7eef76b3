"""Placements as a server holds them, the log of shown lists, and reports."""
