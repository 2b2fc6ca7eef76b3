"""The meaning of the items' text: a sentence model, what it reads of each item, and the vectors that are kept."""
