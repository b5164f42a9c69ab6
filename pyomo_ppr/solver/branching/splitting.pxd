from libc.math cimport INFINITY, fabs, floor, sqrt

from pyomo_ppr.bounds.domain cimport Domain
from pyomo_ppr.maths.floats cimport clip

cdef double NARROWEST, FARTHEST, NEAREST_TO_POLE, LEAST_SHARE


cdef class Splitter:
    cdef public object poles
    cdef object _model
    cdef Domain _domain
    cdef int[::1] _integer, _extreme, _at_zero
    cdef double[::1] _first

    cpdef double share(self, int v) noexcept
    cpdef list halves(self, int v, double value)
    cdef double _cut(self, double lower, double upper, double value, int v) except? -1
