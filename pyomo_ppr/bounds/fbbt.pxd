cimport cython
from libc.math cimport INFINITY, fabs

from pyomo_ppr.bounds.domain cimport Domain
from pyomo_ppr.functions.ranges cimport Ranges
from pyomo_ppr.maths.floats cimport error, step_work
from pyomo_ppr.maths.ranges cimport factor, power, roots, times

cdef int ROWS, TERMS, FUNCTIONS, FAMILIES, FUNCTION_STEPS, STEPS_PER_LOOK
cdef double CROSSING, RUNAWAY


@cython.final
cdef class Fbbt:
    cdef public Domain domain
    cdef public object clock, constraints
    cdef list _functions
    cdef int[::1] _first, _owner, _watch_start, _watchers, _row_start, _least_at, _term_start
    cdef int[::1] _factors, _exponents, _arguments, _results, _family_start, _sources, _copies
    cdef int[::1] _indicators, _queue, _queued, _head, _waiting
    cdef double[::1] _sizes, _limits, _before_low, _before_high
    cdef double _constant
    cdef int _objective, _read
    cdef long long _steps
    cdef bint _has_run_away

    cpdef void set_cutoff(self, double cutoff) noexcept
    cdef void _start_afresh(self)
    cdef void _normalise_changes(self)
    cdef void _enqueue(self, int constraint) noexcept
    cdef int _dequeue(self, int kind) noexcept
    cdef void _read_changes(self) noexcept
    cpdef bint propagate(self, int since, int rounds) except -1
    cdef bint _charge(self) except -1
    cdef void _drain(self, int kind)
    cdef void _through_row(self, int row)
    @cython.locals(low=double, high=double, own_low=double, own_high=double, after_low=double, after_high=double)
    cdef void _through_term(self, int constraint)
    @cython.locals(function=Ranges, low=double, high=double, left=double, right=double)
    cdef void _through_function(self, int constraint)
    cdef void _through_family(self, int constraint)
