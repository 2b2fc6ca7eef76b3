"""A small gated recurrent network that predicts the next item, and whose score is a sum over the history."""
