"""Predicting what each user does next, through a running server, beside simple rules, implicit and SASRec."""
