cimport cython
from libc.math cimport INFINITY, fabs, pow

from pyomo_ppr.backends.program cimport RowBuffer
from pyomo_ppr.functions.lines cimport Lines
from pyomo_ppr.maths.floats cimport clip, error, finite, up
from pyomo_ppr.relaxation.handlers.base cimport Handler, Scores

cdef int BELOW, ABOVE
cdef double NOTICEABLE, SELECTED


cdef class McCormickRows(Handler):
    cdef int[::1] _pairs, _sides, _terms, _start, _factors, _exponents

    cpdef void envelope(self, int unit, RowBuffer out)
    cdef void _corner(self, RowBuffer out, int term, double sign, double a, double b)
    cpdef void score(self, Scores scores)


cdef class FunctionRows(Handler):
    cdef list _lines
    cdef int[::1] _arguments, _results, _signs, _scored, _switches
    cdef double[::1] _ends

    cpdef void envelope(self, int unit, RowBuffer out)
    @cython.locals(lines=Lines, slope=double, level=double)
    cdef void _line(self, RowBuffer out, int k, double at, bint switched)
    @cython.locals(lines=Lines)
    cpdef void separate(self, RowBuffer out)
    @cython.locals(lines=Lines)
    cpdef void supports(self, RowBuffer out)
    @cython.locals(lines=Lines)
    cpdef void score(self, Scores scores)


cdef class HullRows(Handler):
    cdef int[::1] _first_row, _start, _steps, _columns, _places, _first_axis, _axes
    cdef double[::1] _table
    cdef int _depth

    cpdef void envelope(self, int unit, RowBuffer out)
    cdef double _control_value(self, int entry) noexcept
    cdef void _fill(self, int v, int degree, int exponent, int offset) noexcept


cdef class DisjunctionRows(Handler):
    cdef public int[::1] kinds
    cdef int[::1] _bounded, _bound_signs, _sources, _link_start, _copies, _indicators, _in_hull
    cdef int[::1] _big_m_indicators, _roots, _private, _private_sources
    cdef RowBuffer _big_m

    cpdef void envelope(self, int unit, RowBuffer out)
    cdef double _end(self, int column, int sign) noexcept
    cdef void _link(self, RowBuffer out, int link, int sign)
    cdef void _with_big_m(self, RowBuffer out, int k)
    cpdef void divide_by_indicators(self) noexcept
