"""Pickled results of release 0.1 look for these classes here."""

from pyomo_ppr.frontend.history import History, Progress

__all__ = ["History", "Progress"]
