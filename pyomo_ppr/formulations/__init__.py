"""Formulations of products, written into a `LinearSystem`. Nothing here imports Pyomo."""
