"""Rows of values as text, HTML and CSV."""

from __future__ import annotations

import csv
import html
import io
from collections.abc import Sequence
from typing import Any

Rows = Sequence[Sequence[Any]]


def as_cell(value: Any) -> str:
    """Return one value as a table shows it."""
    if isinstance(value, float):
        return f"{value + 0.0:.7g}"
    return "-" if value is None else " ".join(str(value).split())


def as_text(header: Sequence[str], rows: Rows) -> str:
    """Return an aligned table, with numbers to the right."""
    cells = [list(header), *([as_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    numeric = [any(isinstance(row[k], int | float) for row in rows) for k in range(len(header))]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        ).rstrip()
        for line in cells
    )


def as_html(header: Sequence[str], rows: Rows, caption: str) -> str:
    """Return a table in which every name is escaped text."""

    def line(tag: str, values: Sequence[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(as_cell(v))}</{tag}>' for v in values)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{html.escape(caption)}</caption>'
        f"<thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
    )


def as_csv(header: Sequence[str], rows: Rows) -> str:
    """Return CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([header, *(map(inert, row) for row in rows)])
    return out.getvalue()
