cimport cython
from libc.math cimport INFINITY, fabs, floor, sqrt

from pyomo_ppr.bounds.domain cimport Domain
from pyomo_ppr.maths.floats cimport finite
from pyomo_ppr.solver.branching.candidates cimport Candidates
from pyomo_ppr.solver.branching.splitting cimport Splitter
from pyomo_ppr.relaxation.base cimport Relaxation

cdef int DECIDED, FRACTIONAL, SPATIAL
cdef double RELIABLE, CANDIDATE_SHARE, WEAKER_CHILD_WEIGHT, TIE_BREAK


cdef class Reliability:
    cdef public Splitter splitter
    cdef public Candidates candidates
    cdef public object costs
    cdef public double strong_work
    cdef Relaxation _relaxation
    cdef Domain _domain
    cdef object _priorities
    cdef double[::1] _sums, _counts, _merits, _typical
    cdef int[::1] _listed
    cdef int _n, _strong, _slot, _propagated
    cdef double _bound, _cutoff, _floor

    @cython.locals(place=int)
    cpdef void record(self, branch, double gain)
    cpdef list choose(self, double bound, double cutoff, double least_gain, bint strong, int propagated)
    cdef double _size(self, int v, int side) noexcept
    cdef double _estimate(self, int v, int side) noexcept
    cdef double _merit(self, double down, double up) noexcept
    cdef int _list_candidates(self, double largest) noexcept
    cdef int _take_best(self, int count, bint reliable, bint unreliable) noexcept
    cdef list _by_distance(self, int v)
    cdef list _by_pseudo_costs(self, int v)
    cdef list _branches(self, int v, double down, double up)
    cdef list _strong_branch(self, list branches)
    cdef double _probe(self, int v, double lower, double upper) except? -1
