"""Numerical building blocks: array types, compiled kernels, threads, graphs and least squares."""
