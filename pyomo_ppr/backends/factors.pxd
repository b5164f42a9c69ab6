cimport cython
from libc.math cimport fabs

from pyomo_ppr.backends.program cimport Program, RowBuffer

cdef int AT_LOWER, BASIC, REPAIRS
cdef double SINGULAR, THRESHOLD, CANCELLED


@cython.final
cdef class Factors:
    cdef public int n
    cdef public long steps
    cdef public int[::1] active
    cdef Program _program
    cdef RowBuffer _lower, _upper, _etas
    cdef int _bounds, _nucleus, _tail, _entries
    cdef int[::1] _base, _column, _position, _column_count, _pattern, _marked, _columns_due
    cdef int[::1] _row_count, _rows_due, _eta_position
    cdef double[::1] _scale, _pivot, _work

    cpdef void factorise(self)
    cdef bint _attempt(self) except -1
    cdef void _place(self, int position, int constraint, int column, double pivot) noexcept
    cdef void _take_singletons(self) noexcept
    cdef int _open_entry(self, int i, int column) noexcept
    cdef int _factorise_nucleus(self) except -1
    cdef bint _eliminate(self, int i, int position) except -1
    cdef int _scatter(self, int j, double value, int count) noexcept
    cdef int _sparsest_pivot(self, int count, double least) noexcept
    cdef void multipliers(self, double[::1] vector, double[::1] result) noexcept
    cdef void _back_substitute(self, double[::1] vector, double[::1] result, int stop, int start) noexcept
    cdef void _subtract(self, double[::1] vector, int i, double multiple) noexcept
    cdef void direction(self, double[::1] changes, double[::1] result) noexcept
    cdef double _remainder(self, int position, double target, double[::1] result) noexcept
    cdef void replace(self, int position, int constraint, double[::1] multipliers)
    cdef bint is_worn(self, int most_updates) noexcept
    cdef bint is_fresh(self) noexcept
