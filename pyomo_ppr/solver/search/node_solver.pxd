from libc.math cimport INFINITY, fabs

from pyomo_ppr.bounds.conflicts cimport Conflicts
from pyomo_ppr.bounds.domain cimport Domain
from pyomo_ppr.solver.branching.reliability cimport Reliability
from pyomo_ppr.relaxation.base cimport Relaxation

cdef int DECIDED


cdef class NodeSolver:
    cdef public object point
    cdef public Conflicts conflicts
    cdef public double obbt_work
    cdef Relaxation _relaxation
    cdef Reliability _branching
    cdef Domain _domain
    cdef object _events, _changes, _learned_under
    cdef list _integer
    cdef bint _uses_obbt
    cdef int _propagated, _free_integers

    cpdef double solve(self, node, root, double cutoff, double tree_work) except? -1
    cdef void _keep_valid_nogoods(self, root, double cutoff)
    cdef void _enter(self, node, root)
    cdef object _box(self)
    cdef bint _tightened(self, step, before, double cutoff) except -1
    cdef bint _propagate(self, before, double cutoff, int effort) except -1
    cdef double _optimise(self, double known, double cutoff, int rounds) except? -1
    cdef bint _is_worth_obbt(self, node, double tree_work) except -1
    cdef double _tighten(self, double bound, double cutoff) except? -1
    cpdef object children(self, node, double bound, double cutoff, double least_gain, bint strong)
