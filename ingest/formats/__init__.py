"""One reader for each file format. Each turns its file into columns of text."""
