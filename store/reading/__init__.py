"""Reading records back: a page for the API, one user for a request, or a whole dataset for training."""
