from libc.math cimport INFINITY

from pyomo_ppr.backends.lasting cimport LastingLp
from pyomo_ppr.backends.program cimport Program
from pyomo_ppr.maths.floats cimport fill, finite


cdef class Obbt:
    cdef public int[::1] columns
    cdef public int count
    cdef public double[::1] floors
    cdef public object used
    cdef LastingLp _lp
    cdef double[::1] _enough, _cost

    cpdef bint run(self, double least_gain, double iterations) except -1
    cdef bint _optimise(self, double last_iteration) except -1
    cdef void _filter(self, int first) noexcept
