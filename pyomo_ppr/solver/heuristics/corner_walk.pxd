cimport cython
from libc.math cimport fabs

cdef double PENALTY_STEP, TIE_BREAK, SATISFIED


@cython.final
cdef class CornerWalk:
    cdef public double[::1] x, best
    cdef public double best_value
    cdef public long long steps
    cdef int[::1] _use_start, _use_entry, _use_variable, _summands, _summand_start, _entry_row
    cdef int[::1] _entry_variable, _row_start, _entries, _entry_start, _gain_entry, _free_at
    cdef double[::1] _coefficient, _floors, _caps, _lower, _upper, _slope, _level, _harm
    cdef int _n, _objective, _violated, _turn
    cdef double _penalty, _noise

    cdef double _move(self, int v) noexcept
    cdef double _gain(self, int v) noexcept
    cdef void _add_slopes(self, int summand, double sign) noexcept
    cdef double _excess(self, int row, double level) noexcept
    cdef void _add_harm(self, int row, int sign) noexcept
    cdef void _add_harms(self, int v, int sign) noexcept
    cdef void _flip(self, int v) noexcept
    cpdef void sweep(self, const double[::1] thresholds)
    cpdef void tabu(self, const int[::1] tenures, const double[::1] noise)
