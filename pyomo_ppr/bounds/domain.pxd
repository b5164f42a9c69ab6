cimport cython
from libc.math cimport INFINITY, fabs, floor

cdef int DECIDED, BY_LP
cdef double WHOLE, HUGE, CROSSING, PROGRESS


@cython.final
cdef class Domain:
    cdef public int n, width, depth, touches, culprit, refused
    cdef public bint empty, progressed
    cdef public double least_gain
    cdef public double[::1] caps, old
    cdef public int[::1] owner, changed, reasons, previous, latest, touched
    cdef int[::1] _integer, _divides, _is_touched

    cpdef double lower(self, int j) noexcept
    cpdef double upper(self, int j) noexcept
    cdef bint is_off(self, int indicator) noexcept
    cdef void _assign(self, double[::1] caps, int[::1] different)
    cpdef void settle(self) noexcept
    cpdef void undo(self, int depth) noexcept
    cpdef void forget(self) noexcept
    cdef void _touch(self, int cap) noexcept
    cdef void _record(self, int cap, double value, int reason)
    cpdef void tighten(self, int j, double lower, double upper, int reason)
    cpdef void cap(self, int cap, double value, int reason)
    cdef void rule_out(self, int indicator, int reason, int refused)
    cpdef void normalise(self, int j)
    @cython.locals(caps=cython.int[::1], values=cython.double[::1])
    cpdef tuple changes(self)
    cpdef void apply(self, const int[::1] caps, const double[::1] values)
