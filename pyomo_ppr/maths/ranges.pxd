from libc.math cimport INFINITY, copysign, fabs, pow, sqrt

from pyomo_ppr.maths.floats cimport divide, down, up

cdef double TINY, ROOT_STEPS

cdef double _corner(double a, double b) noexcept
cdef (double, double) _outwards(double low, double high, double steps) noexcept
cpdef (double, double) times(double a_low, double a_high, double b_low, double b_high) noexcept
cdef double _raised(double x, int exponent) noexcept
cpdef (double, double) power(double lower, double upper, int exponent) noexcept
cpdef (double, double) factor(double low, double high, double other_low, double other_high) noexcept
cdef double _root(double y, int exponent) noexcept
cpdef (double, double) roots(double low, double high, int exponent, double lower, double upper) noexcept
