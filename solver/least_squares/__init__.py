"""Least squares on the stored entries of a sparse matrix: what OMIC, GRALS and the general solver share."""
