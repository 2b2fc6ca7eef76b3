"""Scoring and ranking for one request, from the active model and what SQL holds now."""
