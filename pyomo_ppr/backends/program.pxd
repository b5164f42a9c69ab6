cimport cython
from libc.math cimport INFINITY

from pyomo_ppr.maths.floats cimport finite

cdef int AT_LOWER, BASIC, AT_UPPER


@cython.final
cdef class RowBuffer:
    cdef public int count, entries
    cdef public int[::1] start, column
    cdef public double[::1] value, lower, upper

    cpdef void clear(self) noexcept
    cpdef void add(self, int column, double value)
    cpdef void close(self, double lower, double upper)
    cpdef void at_least(self, double level)
    cpdef void abandon(self) noexcept
    cdef void _make_room(self, long rows, long entries)


@cython.final
cdef class Program:
    cdef public int n
    cdef public long revision
    cdef long _made
    cdef public bint stale
    cdef public RowBuffer rows
    cdef public double[::1] cost, widest, lower, upper
    cdef public int[::1] status, identity, origin, age, in_factors, head, following, row_of

    cpdef void extend(self, RowBuffer source, int origin)
    cpdef void append(self, RowBuffer source, int k, int origin)
    cdef void _link(self, int row) noexcept
    cpdef void overwrite(self, int row, RowBuffer source, int k) noexcept
    cpdef void set_sides(self, int row, double lower, double upper) noexcept
    cpdef void remove(self, int first, int oldest)
    cpdef void set_status(self, int place, int status) noexcept
    cpdef void set_basis(self, const int[::1] statuses)
