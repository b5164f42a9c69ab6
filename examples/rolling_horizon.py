"""Plan the blending of a fuel day by day, on one model whose relaxation follows the data.

Each morning the plan covers the next few days, and only its first day is carried out. Then the
stocks and the forecasts move on, `pyomo_ppr.update` brings the relaxation up to date, and `refine`
goes on from yesterday's grid. The data are made up.
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo

import pyomo_ppr

FEEDS = {"sweet": (0.6, 16.0), "medium": (1.7, 12.5), "sour": (3.1, 7.0)}  # sulphur %, price
PRODUCTS = {"premium": (1.2, 17.0, 30), "regular": (2.0, 13.0, 50)}  # most sulphur %, price, demand
TANKS = {"north": (20.0, 1.4), "south": (20.0, 1.9)}  # the first stock, and its sulphur %
CAPACITY, HEEL, MOST_DELIVERED = 80, 10, 45  # a tank's most and least stock; a feed's most in a day
HORIZON, GAP = 4, 1e-3


def blending() -> pyo.ConcreteModel:
    """Feeds mix with the stock in the tanks, and the products are drawn from those."""
    m = pyo.ConcreteModel("blending")
    m.days, m.ends = pyo.RangeSet(HORIZON), pyo.RangeSet(0, HORIZON)
    m.price = pyo.Param(FEEDS, m.days, mutable=True, initialize=0)
    m.content = pyo.Param(FEEDS, m.days, mutable=True, initialize=0)
    m.demand = pyo.Param(PRODUCTS, m.days, mutable=True, initialize=0)

    m.bought = pyo.Var(FEEDS, TANKS, m.days, bounds=(0, MOST_DELIVERED))
    m.drawn = pyo.Var(TANKS, PRODUCTS, m.days, bounds=lambda m, _, p, d: (0, m.demand[p, d]))
    m.stock = pyo.Var(TANKS, m.ends, bounds=(HEEL, CAPACITY))
    m.sulphur = pyo.Var(TANKS, m.ends, bounds=(0.5, 3.3))
    for tank, (stock, sulphur) in TANKS.items():
        m.stock[tank, 0].fix(stock)
        m.sulphur[tank, 0].fix(sulphur)

    m.rows = pyo.ConstraintList()
    for d in m.days:
        for k in TANKS:
            held = m.stock[k, d] + sum(m.drawn[k, p, d] for p in PRODUCTS)
            m.rows.add(held == m.stock[k, d - 1] + sum(m.bought[f, k, d] for f in FEEDS))
            came = sum(m.content[f, d] * m.bought[f, k, d] for f in FEEDS)
            m.rows.add(held * m.sulphur[k, d] == m.stock[k, d - 1] * m.sulphur[k, d - 1] + came)
        for f in FEEDS:
            m.rows.add(sum(m.bought[f, k, d] for k in TANKS) <= MOST_DELIVERED)
        for p, (most, _, _) in PRODUCTS.items():
            m.rows.add(sum(m.drawn[k, p, d] for k in TANKS) <= m.demand[p, d])
            m.rows.add(sum((m.sulphur[k, d] - most) * m.drawn[k, p, d] for k in TANKS) <= 0)
    for k, (stock, sulphur) in TANKS.items():  # leave the tanks no worse for the days to come
        m.rows.add(m.stock[k, HORIZON] >= stock)
        m.rows.add(m.sulphur[k, HORIZON] <= sulphur)

    sales = sum(PRODUCTS[p][1] * m.drawn[k, p, d] for k, p, d in m.drawn)
    costs = sum(m.price[f, d] * m.bought[f, k, d] for f, k, d in m.bought)
    m.profit = pyo.Objective(expr=sales - costs, sense=pyo.maximize)
    return m


def forecast(m: Any, today: int) -> None:
    """Load the prices, assays and demands of the days after ``today``. They drift by season."""
    for d in m.days:
        season = 2 * math.pi * (today + d) / 60
        for k, (feed, (sulphur, price)) in enumerate(FEEDS.items()):
            m.price[feed, d] = price * (1 + 0.04 * math.sin(season + k))
            m.content[feed, d] = sulphur * (1 + 0.03 * math.cos(season + 2 * k))
        for k, (product, (_, _, demand)) in enumerate(PRODUCTS.items()):
            m.demand[product, d] = demand * (1 + 0.1 * math.sin(season + 3 * k))


def carry_out(m: Any) -> None:
    """Take the end of the plan's first day as the next plan's start."""
    for tank in TANKS:
        m.stock[tank, 0].fix(m.stock[tank, 1].value)
        m.sulphur[tank, 0].fix(m.sulphur[tank, 1].value)


def relax(m: Any, cutoff: str | None) -> None:
    pyo.TransformationFactory("gdp.multilinear_ppr").apply_to(m, partitions=1, cutoff=cutoff)


class Day(NamedTuple):
    """One morning's results and CPU seconds: with `update`, and for a model that starts afresh."""

    updated: Any
    updated_seconds: float
    fresh: Any
    fresh_seconds: float


def plan(days: int, cutoff: str | None = None) -> Iterator[Day]:
    """Yield each day after the first, whose grid is built from nothing in any case."""
    m = blending()
    forecast(m, 0)
    relax(m, cutoff)
    pyomo_ppr.refine(m, rel_gap=GAP, progress=False)
    for today in range(1, days + 1):
        carry_out(m)
        forecast(m, today)
        new, start = _with_data_of(m, today), time.process_time()
        pyomo_ppr.update(m)
        updated = pyomo_ppr.refine(m, rel_gap=GAP, progress=False)
        middle = time.process_time()
        relax(new, cutoff)
        fresh = pyomo_ppr.refine(new, rel_gap=GAP, progress=False)
        yield Day(updated, middle - start, fresh, time.process_time() - middle)


def _with_data_of(m: Any, today: int) -> Any:
    new = blending()
    forecast(new, today)
    for tank in TANKS:
        new.stock[tank, 0].fix(m.stock[tank, 0].value)
        new.sulphur[tank, 0].fix(m.sulphur[tank, 0].value)
    return new


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=10)
    parser.add_argument("--cutoff", choices=["auto"], help="by default the MILP holds every plan")
    args = parser.parse_args()
    print("day   profit    bound   rounds  seconds   afresh: rounds  seconds")
    total, afresh = 0.0, 0.0
    for today, day in enumerate(plan(args.days, args.cutoff), 1):
        print(
            f"{today:3} {day.updated.value:8.2f} {day.updated.bound:8.2f} "
            f"{len(day.updated.rounds):8} {day.updated_seconds:8.2f} "
            f"{len(day.fresh.rounds):16} {day.fresh_seconds:8.2f}"
        )
        total, afresh = total + day.updated_seconds, afresh + day.fresh_seconds
    print(f"update and refine took {total / afresh:.0%} of the time of starting afresh.")


if __name__ == "__main__":
    main()
