cimport cython
from libc.math cimport INFINITY, fabs, pow, sqrt

from pyomo_ppr.backends.program cimport RowBuffer
from pyomo_ppr.functions.lines cimport Lines
from pyomo_ppr.maths.floats cimport clip, divide, error, finite
from pyomo_ppr.relaxation.handlers.base cimport Handler

cdef double SHRINK, STEEPEST, OFF_ZERO, PLANE_ERROR

cdef double _balance(double t, double u, double target) noexcept


cdef class Listed(Handler):
    cdef public RowBuffer table


cdef class PoolCuts(Listed):
    cpdef void separate(self, RowBuffer out)


cdef class ConeCuts(Listed):
    cpdef void separate(self, RowBuffer out)
    cpdef void supports(self, RowBuffer out)
    cdef void _tangent(self, RowBuffer out, int k)


cdef class SignomialCuts(Listed):
    cpdef void separate(self, RowBuffer out)
    cpdef void supports(self, RowBuffer out)
    cdef double _base(self, int v) noexcept
    cdef void _tangent(self, RowBuffer out, int k)


cdef class RatioCuts(Handler):
    cdef list _lines
    cdef int[::1] _signs, _columns
    cdef double[::1] _numbers

    @cython.locals(lines=Lines, a=double, b=double)
    cpdef void separate(self, RowBuffer out)
    cpdef void supports(self, RowBuffer out)
