from libc.math cimport INFINITY, fabs, floor, sqrt

from pyomo_ppr.backends.lasting cimport LastingLp
from pyomo_ppr.backends.program cimport RowBuffer
from pyomo_ppr.maths.floats cimport error, finite

cdef double CANCELLED, REACH, LEAST_FRACTION, NEGLIGIBLE, EQUATION
cdef int MOST_DIVISORS


cdef class RowSum:
    cdef public double[::1] values, sizes, weights
    cdef public int[::1] columns, rows
    cdef public int length, count
    cdef LastingLp _lp

    cpdef void clear(self) noexcept
    cdef void add(self, int j, double value) noexcept
    cpdef void add_row(self, int i, double weight) noexcept
    cdef bint has(self, int j) noexcept
    cdef double reach(self, int j) noexcept


cdef class Mir:
    cdef public RowSum total
    cdef public int[::1] integer
    cdef public double[::1] activity
    cdef LastingLp _lp
    cdef RowSum _cut
    cdef int[::1] _places
    cdef double[::1] _signs, _ends, _entries, _distances
    cdef int _width, _items
    cdef double _side, _doubt

    cpdef double round_into(self, RowBuffer out, bint divide, int longest) except? -1
    cdef bint _is_whole(self, int k) noexcept
    cdef bint _measure(self) noexcept
    cdef void _item(self, int place, double entry, double value, double lower, double upper) noexcept
    cdef double _rounded(self, int k, double multiple, double fraction) noexcept
    cdef double _depth(self, double multiple) noexcept
    cdef double _write(self, RowBuffer out, double multiple, int longest) except? -1
