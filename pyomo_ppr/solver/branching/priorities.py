"""The user's order of branching."""

from __future__ import annotations

import math

import numpy as np

from pyomo_ppr import parameters
from pyomo_ppr.maths.polynomial import Array
from pyomo_ppr.model.model import Model
from pyomo_ppr.solver.branching.candidates import Candidates
from pyomo_ppr.solver.branching.splitting import Splitter


class Priorities:
    """Of the variables that a node's point has wrong, only those of the highest priority stay.

    A range can be split for ever, so a continuous variable loses its lead once it is narrow.
    """

    def __init__(self, model: Model, candidates: Candidates, splitter: Splitter) -> None:
        assert model.priorities is not None
        self._candidates, self._splitter = candidates, splitter
        self._priorities = model.priorities.copy()
        for indicators, exclusive, _ in model.disjunctions:
            if len(indicators) == 2 and exclusive:  # only one of the two is ever a candidate
                pair = self._priorities[list(indicators)]
                self._priorities[list(indicators)] = pair.max() or pair.min()
        self._leading_ranges = np.flatnonzero(~model.integer & (self._priorities > 0)).tolist()
        self._highest_range = self._priorities[~model.integer].max(initial=-math.inf)

    def find(self, bounded: bool) -> tuple[bool, float]:
        """Fill the candidates' scores; return whether they are spatial, and the largest."""
        candidates, scores = self._candidates, np.asarray(self._candidates.scores)
        ranks = self._ranks()
        candidates.find_fractional()
        fractions = scores.copy()
        rank = ranks[fractions > 0].max(initial=-math.inf)
        if rank < self._highest_range or rank == -math.inf:
            scores[:] = 0.0
            wrong = parameters.CANDIDATE_SHARE * candidates.find_spatial(bounded) < scores
            if (highest := ranks[wrong].max(initial=-math.inf)) > rank:
                scores *= wrong & (ranks == highest)
                return True, float(scores.max())
        scores[:] = fractions * (ranks == rank)
        return False, float(scores.max())

    def _ranks(self) -> Array:
        ranks = self._priorities.copy()
        for v in self._leading_ranges:
            if self._splitter.share(v) < parameters.NARROWEST_PRIORITY:
                ranks[v] = 0.0
        return ranks
