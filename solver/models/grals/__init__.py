"""Ratings with user and item graphs, by alternating conjugate gradient (Rao, Yu, Ravikumar and Dhillon)."""
