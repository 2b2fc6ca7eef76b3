"""One-class factorization with side information: every unobserved pair counts as a weak negative."""
