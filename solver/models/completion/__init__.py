"""Filling the gaps in labels and features together (Goldberg, Zhu, Recht, Xu and Nowak): MC-b and MC-1."""
