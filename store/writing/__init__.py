"""Writing and deleting records: those of one request, or of a whole file."""
