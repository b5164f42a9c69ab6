from libc.math cimport INFINITY, fabs, floor

from pyomo_ppr.bounds.domain cimport Domain
from pyomo_ppr.maths.floats cimport clip, fill, finite
from pyomo_ppr.solver.branching.splitting cimport Splitter
from pyomo_ppr.relaxation.base cimport Relaxation

cdef double INTEGRALITY, UNPRICED_SHARE, EXACT


cdef class Candidates:
    cdef public double[::1] scores
    cdef object _model
    cdef Relaxation _relaxation
    cdef Splitter _splitter
    cdef Domain _domain
    cdef bint _indicators_first
    cdef int[::1] _leading, _choices, _factors, _locals, _roots, _copies, _indicators

    cpdef double value(self, int v) noexcept
    cdef double _fraction(self, int v) noexcept
    cdef double _largest(self) noexcept
    cpdef double find_fractional(self) noexcept
    cpdef double find_spatial(self, bint bounded) except -1
    cdef bint _is_open(self, int v) noexcept
    cdef void _leave_disjuncts(self) noexcept
    cpdef int free_integers(self) noexcept
