from pyomo_ppr.backends.program cimport RowBuffer
from pyomo_ppr.maths.floats cimport finite, up


cdef class Homogeniser:
    cdef int[::1] _owners, _place
    cdef bint _needed
    cdef RowBuffer _out

    cpdef RowBuffer apply(self, RowBuffer source)
    cdef void _add(self, int column, double value)
    cdef void _close(self, int indicator, double lower, double upper)
