"""Our figures beside those of the four papers. Every setting is chosen on a validation split of the training data."""
