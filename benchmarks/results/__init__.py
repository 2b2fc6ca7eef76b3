"""Experiments: how often a verdict is wrong, how soon it comes, and what logging and reports cost."""
