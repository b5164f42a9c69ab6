"""Blocks of rows, against dense matrices."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_ppr.maths.rows import NO_ROWS, Rows
from tests.support import quiet

MATRIX = np.array([[0, 0, 0], [1, 0, -2], [0, 0, 0], [3, 4, 5], [0, -6, 0], [0, 0, 0]], float)
ROWS = Rows.of(sparse.csr_matrix(MATRIX), np.arange(6.0) - 3, np.arange(6.0))


def dense(rows, width=3):
    return rows.matrix(width).toarray().tolist()


def test_values_of_rows_some_of_which_are_empty():
    z = np.array([2.0, -1.0, 0.5])
    expected = np.maximum(ROWS.lower - MATRIX @ z, MATRIX @ z - ROWS.upper)
    assert ROWS.excess(z) == pytest.approx(expected)
    assert ROWS.largest(np.abs(ROWS.values)).tolist() == [0, 2, 0, 5, 6, 0]
    assert NO_ROWS.excess(z).size == 0


def test_selecting_and_stacking():
    odd = np.arange(6) % 2 == 1
    stacked = Rows.stack([ROWS.select(odd), NO_ROWS, ROWS.select(~odd)])
    assert dense(stacked) == MATRIX[[1, 3, 5, 0, 2, 4]].tolist()
    assert stacked.upper.tolist() == [1, 3, 5, 0, 2, 4]
    assert dense(ROWS.select_entries(ROWS.values > 0)) == MATRIX.clip(0).tolist()
    assert Rows.stack([]).size == 0


def test_more_entries_and_their_merging():
    marked, expected = np.array([1, 1, 0, 0, 1, 0], bool), MATRIX.copy()
    expected[[0, 1, 4], [2, 0, 2]] += [7, 8, 9]
    longer = ROWS.with_entry(marked, np.array([2, 0, 2]), np.array([7.0, 8.0, 9.0]))
    merged = longer.merged(3)
    assert merged.lengths.tolist() == [1, 2, 0, 3, 2, 0]
    assert dense(merged) == dense(longer) == expected.tolist()


@quiet
def test_a_row_with_an_infinite_number_is_left_free():
    values = np.array([[1, np.inf], [np.inf, -np.inf], [np.nan, 1], [1, 1], [1, 2]])
    rows = Rows.at_least(np.tile([0, 1], (5, 1)), values, np.array([0, 0, 0, np.inf, 3]))
    assert rows.lower.tolist() == [-np.inf] * 4 + [3]
    assert dense(rows, 2) == [[0, 0]] * 4 + [[1, 2]]
