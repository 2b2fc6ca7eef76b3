"""Splitting any factor model into the nine components: all, group and own part on each side."""
