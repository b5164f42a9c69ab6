from libc.math cimport fabs

from pyomo_ppr.backends.program cimport Program
from pyomo_ppr.bounds.domain cimport Domain
from pyomo_ppr.maths.floats cimport clip

cdef double STEP


cdef class DataSlack:
    cdef Program _program
    cdef Domain _domain
    cdef double[::1] _reach, _widest, _lower, _upper, _sizes, _small
    cdef int[::1] _start, _columns, _column_start, _rows, _was_small, _due, _is_due
    cdef int _waiting

    cdef void touch(self, int j) noexcept
    cdef void refresh(self) noexcept
    cdef double _slack(self, int i) noexcept
