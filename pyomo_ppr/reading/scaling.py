"""The ``scaling_factor`` Suffixes of a model."""

from __future__ import annotations

from pyomo_ppr.reading.suffixes import SuffixNumbers


class ScalingFactors(SuffixNumbers):
    """The factors of variables and constraints."""

    NAME, FLOOR, WANTED = "scaling_factor", 0.0, "a positive, finite number"
