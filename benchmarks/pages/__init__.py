"""Pages: what one costs beside its shelves apart, and what fatigue gains."""
