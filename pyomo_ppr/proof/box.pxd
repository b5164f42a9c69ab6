from libc.math cimport INFINITY, fabs, floor, sqrt

from pyomo_ppr.backends.program cimport Program, RowBuffer
from pyomo_ppr.maths.floats cimport down, error, finite, step_work, up

cdef int ROW, CONFLICT, PRODUCT, FACTOR, IMAGE, PREIMAGE, BY_LP, KINDS, VISITS
cdef double TINY, HUGE, LEAST_GAIN, LP_GAIN, THINNEST, CANCELLED, FARTHEST_CORNER, FEW_VALUES, UNBOUNDED


cdef class Box:
    cdef public int n, count, doubts, endless
    cdef public bint empty
    cdef public double most, work
    cdef public double[::1] caps, values, slopes, tops
    cdef public int[::1] reasons, changed, doubtful
    cdef public RowBuffer rows
    cdef public object on_function
    cdef RowBuffer _line
    cdef int[::1] _whole, _guards, _products, _watch_start, _watchers, _queue, _queued, _corners
    cdef double[::1] _sizes, _counts
    cdef int _first_product, _first_function, _size, _head, _waiting
    cdef double _low, _high

    cpdef bint cap(self, int cap, double value, int reason, double gain) except -1
    cdef void _note(self, int cap, double value, int reason)
    cpdef void wake(self, int j) noexcept
    cpdef bint propagate(self) except -1
    cdef void _through_row(self, int i, int sign)
    cdef void _multiply(self, double a, double b, double c, double d) noexcept
    cdef void _narrow(self, int j, int reason)
    cdef void _through_product(self, int k)
    cdef void _through_square(self, int k)
    cdef void _divide(self, int j, int p, int q, int reason)
    cpdef void load(self, Program program)
    cpdef void combine(self, Program program, double[::1] duals)
    cpdef double implied(self, int j) noexcept
    cpdef void conclude(self, int target, int skipped)


cdef double _times(double a, double b) noexcept
