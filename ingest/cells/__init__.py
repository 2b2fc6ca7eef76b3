"""Parsing columns of text as ids, numbers, times and features. The format is detected from the whole column."""
