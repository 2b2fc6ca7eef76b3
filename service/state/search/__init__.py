"""What a process holds for search: the index of the words, what searchers chose, and the items' embeddings."""
