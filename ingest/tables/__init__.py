"""Tables of text in temporary files, so that memory does not grow with the number of rows."""
