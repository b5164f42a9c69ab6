"""Bounds that a model implies, for the solver and the transformations. No Pyomo here."""
