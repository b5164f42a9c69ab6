from libc.math cimport fabs

from pyomo_ppr.backends.program cimport RowBuffer
from pyomo_ppr.bounds.domain cimport Domain
from pyomo_ppr.maths.floats cimport clip, fill

cdef int BELOW, ABOVE
cdef double ROUNDING, UNDEFINED, INTEGRALITY, UNPRICED_SHARE


cdef class Scores:
    cdef public double[::1] prices, total
    cdef public int[::1] sides
    cdef public bint any_side
    cdef Domain _domain
    cdef double[::1] _z, _relative
    cdef double _priced_error, _relative_error, _most_priced, _most_relative

    cpdef void clear(self) noexcept
    cpdef bint weigh(self, int column, double excess) noexcept
    cpdef void charge(self, int variable) noexcept
    cpdef bint finish(self) noexcept


cdef class Handler:
    cdef public Domain domain
    cdef public double[::1] z
    cdef public object constant, watching, owners
    cdef public int units

    cpdef void envelope(self, int unit, RowBuffer out)
    cpdef void separate(self, RowBuffer out)
    cpdef void supports(self, RowBuffer out)
    cpdef void score(self, Scores scores)
