"""A dataset's settings, placements and feeds as one file, which can be reviewed and taken to another dataset."""
