"""The one-class fit, and the count of the sequence table, with the users in partitions that talk to each other."""
