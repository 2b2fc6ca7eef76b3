"""The one-class fit with the users in partitions, between which only item-sized arrays travel."""
