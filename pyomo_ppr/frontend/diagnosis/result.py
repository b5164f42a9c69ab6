"""The answer of `diagnose`, as data, as text, in a notebook and as a plot."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from pyomo_ppr.analysis import tables
from pyomo_ppr.analysis.plots import new_axes
from pyomo_ppr.frontend.conflict import Bound
from pyomo_ppr.frontend.diagnosis.hazards import Denominator, ScaledRow
from pyomo_ppr.frontend.history import percent

_CELL_WIDTH = 50  # characters, within which a cell lists more than one name
_MOST_ADVICE, _MOST_UNBOUNDED_ROWS = 5, 4
_MOST_ROWS = 3  # of each kind of finding, that are shown
_MOST_BARS, _LONGEST_LABEL = 8, 44
_FINDINGS = ("finding", "detail", "what")

Kind = Literal["bound", "narrow", "declare", "denominator", "scale", "start"]


class Trial(NamedTuple):
    """The end of a short solve, in the model's own sense. A missing value is None."""

    closed: bool
    bound: float | None
    value: float | None
    gap: float
    seconds: float

    def __str__(self) -> str:
        if self.closed:
            return f"closes in {self.seconds:.2g} s"
        if self.bound is None:
            return "no bound"
        return f"gap {percent(self.gap)}" if self.gap < 10 else f"bound {self.bound:.6g}"


class Advice(NamedTuple):
    """A change to some Vars or Constraints, and the ``trial`` of it, if one gave a result."""

    kind: Kind
    text: str
    components: list[Any]
    trial: Trial | None = None


class Term(NamedTuple):
    """A nonlinear term, its share of the root's gap, and where it stands."""

    expression: str
    share: float
    variables: list[Any]
    constraints: list[Any]


class Holder(NamedTuple):
    """A Constraint or the Objective, and the share of the root's gap that its terms hold."""

    constraint: Any
    share: float


@dataclass(repr=False)
class Diagnosis:
    """Why a model's gap is open. Each list has its most important entry first.

    Attributes:
        solve: A solve of the model as it is, with a part of the time.
        baseline: The same with as little time as each trial of the ``advice`` had.
        unbounded: The Vars in nonlinear terms that lack a bound, and for which none follows.
        bounds: Those that follow from the constraints, and are far tighter than the declared.
    """

    headline: str
    solve: Trial | None = None
    baseline: Trial | None = None
    advice: list[Advice] = field(default_factory=list)
    unbounded: list[Any] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    constraints: list[Holder] = field(default_factory=list)
    bounds: list[Bound] = field(default_factory=list)
    denominators: list[Denominator] = field(default_factory=list)
    badly_scaled: list[ScaledRow] = field(default_factory=list)

    def _advice_table(self) -> tuple[Sequence[str], tables.Rows]:
        """Names can be very long, so they come last."""
        rows = [(str(each.trial or "-"), each.text) for each in self.advice[:_MOST_ADVICE]]
        if self.baseline is not None and rows:
            rows.append((str(self.baseline), "Change nothing"))
        return ("in a short trial", "advice"), rows

    def _findings(self) -> tables.Rows:
        rows = [("no bound", "", line) for line in _lines(self.unbounded, _MOST_UNBOUNDED_ROWS)]
        for term in self.terms[:_MOST_ROWS]:
            rows.append(("term", f"{term.share:.0%} of the root's gap", term.expression))
        for constraint, share in self.constraints[:_MOST_ROWS]:
            rows.append(("constraint", f"{share:.0%} of the root's gap", constraint.name))
        rows += [("implied", "worth declaring", line) for line in _lines(self.bounds, 2)]
        for text, lower, upper, _ in self.denominators[:_MOST_ROWS]:
            rows.append(("can be zero", f"from {lower:.3g} to {upper:.3g}", text))
        for constraint, size, spread, _ in self.badly_scaled[:_MOST_ROWS]:
            rows.append(("badly scaled", f"size {size:.0e}, spread {spread:.0e}", constraint.name))
        return rows

    def __repr__(self) -> str:
        both = self._advice_table(), (_FINDINGS, self._findings())
        return "\n\n".join([self.headline, *(tables.as_text(*each) for each in both if each[1])])

    def _repr_html_(self) -> str:
        (header, advice), findings = self._advice_table(), self._findings()
        first = tables.as_html(header if advice else (), advice, self.headline)
        return first + (tables.as_html(_FINDINGS, findings, "Findings") if findings else "")

    def plot(self, axes: Any = None) -> Any:
        """Draw the gap after each trial, and the terms' shares of it. Return the two axes."""
        left, right = axes = new_axes(2) if axes is None else axes
        trials = [(each.text, each.trial) for each in self.advice if each.trial is not None]
        trials += [("Change nothing", own) for own in [self.baseline or self.solve] if own]
        gaps = [100 * min(trial.gap, 1.0) for _, trial in trials]
        bars = _bars(left, [text for text, _ in trials], gaps, "gap in a short trial, up to 100%")
        left.bar_label(bars, [str(trial) for _, trial in trials], padding=3)
        left.set_xlim(0, 1.8 * max([*gaps, math.ulp(1.0)]))
        terms = self.terms[:_MOST_BARS]
        shares = [100 * term.share for term in terms]
        _bars(right, [term.expression for term in terms], shares, "% of the root's gap")
        return axes


def _bars(ax: Any, labels: list[str], lengths: list[float], title: str) -> Any:
    bars = ax.barh(range(len(labels)), lengths)
    short = [textwrap.fill(label, _LONGEST_LABEL, max_lines=2) for label in labels]
    ax.set_yticks(range(len(labels)), short, parse_math=False)
    ax.invert_yaxis()
    ax.set_xlabel(title)
    return bars


def listed(items: Sequence[Any]) -> str:
    """Return the first few of some components or texts, and how many more there are."""
    return _lines(items, 1)[0]


def _lines(items: Sequence[Any], most: int) -> list[str]:
    lines: list[str] = []
    for k, item in enumerate(items):
        text = str(getattr(item, "name", item))
        if lines and len(lines[-1]) + len(text) < _CELL_WIDTH:
            lines[-1] += f", {text}"
        elif len(lines) < most:
            lines.append(text)
        else:
            lines[-1] += f" and {len(items) - k} more"
            break
    return lines
