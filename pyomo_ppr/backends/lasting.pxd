cimport cython
from libc.math cimport INFINITY, exp, fabs, log

from pyomo_ppr.backends.program cimport Program
from pyomo_ppr.backends.simplex cimport Simplex
from pyomo_ppr.maths.floats cimport clip, error, finite, step_work

cdef int OPTIMAL, INFEASIBLE, UNBOUNDED, STOPPED, LARGEST_COLD, PIVOTS_PER_LINE
cdef double CANCELLED, REACH, WIDE, HEADROOM, THINNEST, NOISE, SOLVE_WORK


@cython.final
cdef class LastingLp:
    cdef public Program program
    cdef public Simplex simplex
    cdef public object clock
    cdef public double bound
    cdef public bint finished, cold, by_own
    cdef public long solves, failures, iterations
    cdef public double[::1] point, slopes, scale, duals
    cdef double[::1] _sizes, _counts, _units, _largest
    cdef int[::1] _plain
    cdef double _lost_work
    cdef object _hints, _session, _loaded_basis
    cdef long _loaded_revision, _loaded_rows

    cpdef void rescale(self)
    cdef double _typical(self, int j) noexcept
    cpdef double solve(self, long pivots, double cutoff, bint primal) except? -1
    cdef bint _by_simplex(self, long pivots, double cutoff) except -1
    cdef int _run(self, long long pivots, double cutoff, bint far) except -1
    cdef void _prove(self, double weight) noexcept
    cdef double _row_term(self, int i, double noise) noexcept
    cdef double _least(self, int j) noexcept
