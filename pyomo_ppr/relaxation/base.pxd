from pyomo_ppr.bounds.domain cimport Domain
from pyomo_ppr.bounds.fbbt cimport Fbbt


cdef class Relaxation:
    cdef public object model, clock, events, corners, root
    cdef public Fbbt fbbt
    cdef public Domain domain
    cdef public double[::1] z, scores
    cdef public bint has_point, final
    cdef public int fbbt_rounds, strong_candidates

    cpdef void restore(self, warm)
    cpdef double optimise(self, double cutoff, int rounds) except? -1
    cpdef object snapshot(self, bint whole)
    cpdef double probe(self, double cutoff, int pivots) except? -1
    cpdef void obbt(self, double cutoff, clock, columns)
