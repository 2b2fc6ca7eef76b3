"""Search: how good its lists are, how personal, and what they cost."""
