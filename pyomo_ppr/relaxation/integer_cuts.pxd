cimport cython
from libc.math cimport INFINITY, fabs, floor, sqrt

from pyomo_ppr.backends.lasting cimport LastingLp
from pyomo_ppr.backends.program cimport RowBuffer
from pyomo_ppr.maths.floats cimport step_work
from pyomo_ppr.relaxation.mir cimport Mir

cdef double FRACTIONAL, TIGHT, PARALLEL, LEAST_DEPTH
cdef int MOST_AGGREGATIONS


cdef class IntegerCuts:
    cdef LastingLp _lp
    cdef Mir _mir
    cdef RowBuffer _found
    cdef double[::1] _slack
    cdef int[::1] _used
    cdef list _depths
    cdef int _width, _fixed, _longest
    cdef long long _steps

    cdef int _length(self, int i) noexcept
    cdef void _measure_rows(self) noexcept
    cdef bint _round(self, bint divide) except -1
    cdef void _from_tableau(self, int column)
    cdef void _from_row(self, int first)
    cdef double _distance(self, int j) noexcept
    cdef bint _is_integer(self, int j) noexcept
    cdef bint _eliminate(self, int j, int mark, bint by_variable_bound) noexcept
    @cython.locals(dense=cython.double[::1], norms=cython.double[::1], kept=cython.int[::1])
    cdef int _select(self, int[::1] order, int origin) except -1
    cdef double _product(self, int k, double[::1] dense) noexcept
