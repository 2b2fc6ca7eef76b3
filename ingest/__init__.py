"""The outside world's layouts to records, and records to files."""
