cimport cython
from libc.math cimport fabs, floor, pow

from pyomo_ppr.functions.scalars cimport Scalar
from pyomo_ppr.maths.floats cimport clip, divide

cdef double _raised(double base, int exponent) noexcept


cdef class Monomials:
    cdef public int count
    cdef int[::1] _start, _variables, _exponents

    cdef double value(self, int k, const double[::1] x) noexcept
    cpdef void values(self, const double[::1] x, double[::1] out) noexcept
    cpdef void slopes(self, const double[::1] x, double[::1] out) noexcept
    cpdef void seconds(
        self, const double[::1] x, int[::1] terms, int[::1] first, int[::1] second, double[::1] out
    ) noexcept


cdef class Evaluator:
    cdef int _n, _conditions
    cdef double _constant
    cdef Monomials _parts, _terms
    cdef list _functions
    cdef int[::1] _symbols, _start, _row_start, _columns, _owner, _integer
    cdef double[::1] _z, _coefficients, _values, _lower, _upper, _cost

    @cython.locals(function=Scalar)
    cpdef void complete(self, double[::1] x)
    cdef double _polynomial(self, int p, double[::1] x) noexcept
    cpdef bint is_promising(
        self, double[::1] x, double[::1] lower, double[::1] upper, double value, double tolerance
    ) except -1
