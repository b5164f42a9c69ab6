cimport cython
from libc.math cimport INFINITY, fabs

from pyomo_ppr.backends.lasting cimport LastingLp
from pyomo_ppr.backends.program cimport RowBuffer
from pyomo_ppr.bounds.obbt cimport Obbt
from pyomo_ppr.maths.floats cimport error, finite, step_work, up
from pyomo_ppr.relaxation.handlers.base cimport Handler, Scores
from pyomo_ppr.relaxation.base cimport Relaxation
from pyomo_ppr.relaxation.outer_rows cimport OuterRows

cdef int BY_LP, LEFT_OUT, CUTOFF_ROW, STEPS_PER_ENTRY
cdef double CUT_DEPTH, LEAST_ROUND_GAIN, THINNEST, NARROWEST


cdef class OuterLp(Relaxation):
    cdef public list handlers
    cdef public object disjunctions, plain
    cdef public OuterRows rows
    cdef public LastingLp lp
    cdef Obbt _obbt
    cdef RowBuffer _buffer
    cdef Scores _violations
    cdef int[::1] _saved, _watched, _integer
    cdef bint _has_disjunctions
    cdef double _constant

    cpdef double in_full(self, double bound) noexcept
    cpdef double less_constant(self, double cutoff) noexcept
    cpdef double optimise(self, double cutoff, int rounds) except? -1
    cpdef void read_point(self, double[::1] columns)
    @cython.locals(handler=Handler)
    cpdef void separate_into_program(self, double[::1] columns, double[::1] scale)
    @cython.locals(handler=Handler)
    cdef void _score(self)
    cdef void _fix_by_reduced_costs(self, double enough)
    cpdef object snapshot(self, bint whole)
    cdef int _save_basis(self) except -1
    cpdef double probe(self, double cutoff, int pivots) except? -1
    cpdef void add_cutoff_row(self, double cutoff)
    cpdef void obbt(self, double cutoff, clock, columns)
    cdef void _choose(self, int[::1] columns, bint all_wanted) noexcept
