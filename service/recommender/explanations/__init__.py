"""Why each item has its score: in numbers that add up, and in a sentence that is true."""
