"""Scoring and ranking items for one query: the query, the term protocol, the scorer and the exact top k."""
