cimport cython
from libc.math cimport INFINITY, copysign, fabs, floor, sqrt, tan

from pyomo_ppr.functions.scalars cimport Scalar, place_among
from pyomo_ppr.maths.floats cimport clip, divide

cdef double HUGE, QUARTER, COUNTABLE, OUTWARD, SETTLED, FAR, NEAR
cdef int MOST_STEPS

cdef double _between(double a, double b) noexcept

@cython.locals(edge=cython.longlong)
cdef long long quarter(double x, int at_zero) noexcept


cdef class Ranges:
    cdef public Scalar scalar
    cdef public double start, end
    cdef bint _own_image, _own_preimage, _periodic, _monotone
    cdef int _count
    cdef double _least, _most
    cdef int[::1] _curvatures, _trends
    cdef double[::1] _edges, _inner, _run_least, _run_most, _holes, _from_right, _from_left

    @cython.locals(first=cython.longlong, last=cython.longlong, length=cython.longlong)
    cdef int _run(self, double lower, double upper) noexcept
    cdef int curvature(self, double lower, double upper) noexcept
    cdef bint _is_hole(self, double x) noexcept
    cdef double _end(self, double x, bint lower) except? -7e77
    cpdef (double, double) image(self, double lower, double upper)
    cpdef (double, double) generic_image(self, double lower, double upper)
    cpdef (double, double) preimage(self, double lower, double upper, double low, double high)
    @cython.locals(first=double, last=double)
    cpdef (double, double) generic_preimage(self, double lower, double upper, double low, double high)
    cdef (double, double) _on_piece(self, int piece, double a, double b, double low, double high)
    cdef int _outside(self, double x, double y, double sag, double low, double high) except -2
    cdef bint _is_short(self, double x, double y, int sign, double target) except -1
    cdef double _moved(self, double near, double far, int sign, double target) except? -7e77
