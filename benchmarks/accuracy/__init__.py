"""Accuracy on public holdouts, beside implicit and LightFM."""
