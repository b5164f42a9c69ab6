"""Matplotlib, which is optional."""

from __future__ import annotations

from typing import Any

from pyomo_ppr.errors import PPRError


def new_axes(count: int) -> Any:
    """Return ``count`` axes side by side in a new figure."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise PPRError("Plotting needs Matplotlib. Install pyomo_ppr's 'plots' extra.") from None
    figure = pyplot.figure(figsize=(5.5 * count, 4), layout="constrained")
    return figure.subplots(1, count, squeeze=False)[0]
