"""The speed and memory of the one-class fit."""
