"""Serving over real HTTP on loopback: against implicit, and under the conditions that could slow it."""
