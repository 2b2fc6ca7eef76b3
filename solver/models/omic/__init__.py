"""Orthogonal inductive matrix completion (Ledent, Alves and Kloft), with SoftImpute as its one-part case."""
