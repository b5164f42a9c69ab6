cimport cython
from libc.math cimport INFINITY, NAN, copysign, cos, cosh, exp, fabs, log, log10, pow, sin, sqrt, tanh

from pyomo_ppr.maths.floats cimport divide

cdef double RELATIVE, TINY, HUGE, LN10
cdef int POWER, SIGNED_POWER, EXP, LOG, LOG10, XLOGX, SIN, COS, TANH, LOGISTIC, ABS, POSITIVE
cdef int CALL, PRODUCT, COMBINATION

cdef double _power(double x, double exponent) noexcept
cdef int place_among(double[::1] edges, int count, double x, bint right) noexcept


cdef class Scalar:
    cdef public object function
    cdef public double root

    cpdef double value(self, double x) except? -7e77
    cpdef double slope(self, double x) except? -7e77
    cdef double error(self, double x, double y) except? -7e77
    cdef double slope_error(self, double x) except? -7e77
    cdef double inverse(self, double y, double lower, double upper) except? -7e77
    cdef double sag(self, int piece, double width) noexcept


cdef class Elementary(Scalar):
    cdef int _kind
    cdef double _exponent

    cpdef double value(self, double x) except? -7e77
    cpdef double slope(self, double x) except? -7e77
    cdef double error(self, double x, double y) except? -7e77
    cdef double slope_error(self, double x) except? -7e77
    cdef double inverse(self, double y, double lower, double upper) except? -7e77


cdef class Polyline(Scalar):
    cdef double[::1] _xs, _ys
    cdef double _error

    cdef int _segment(self, double x) noexcept
    cpdef double value(self, double x) except? -7e77
    cpdef double slope(self, double x) except? -7e77
    cdef double error(self, double x, double y) except? -7e77
    cdef double slope_error(self, double x) except? -7e77
    cdef double inverse(self, double y, double lower, double upper) except? -7e77


cdef class Tape(Scalar):
    cdef list _calls
    cdef int[::1] _kinds, _starts, _operands
    cdef double[::1] _constants, _coefficients, _edges, _value_errors, _slope_errors
    cdef double[::1] _seconds, _slope_spreads, _value_spreads

    @cython.locals(values=double[64], slopes=double[64], call=Scalar)
    cdef double _run(self, double x, int order) except? -7e77
    cpdef double value(self, double x) except? -7e77
    cpdef double slope(self, double x) except? -7e77
    cdef double error(self, double x, double y) except? -7e77
    cdef double slope_error(self, double x) except? -7e77
    cdef double inverse(self, double y, double lower, double upper) except? -7e77
    cdef double sag(self, int piece, double width) noexcept
