"""Trained models as immutable files, and the ways in which those reach an API process."""
