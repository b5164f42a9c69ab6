cimport cython
from libc.math cimport INFINITY, fabs

from pyomo_ppr.backends.factors cimport Factors
from pyomo_ppr.backends.program cimport Program
from pyomo_ppr.maths.floats cimport clip, finite

cdef int AT_LOWER, BASIC, AT_UPPER, OPTIMAL, INFEASIBLE, UNBOUNDED, STOPPED, FAILED
cdef int STALLED, MOST_UPDATES, MOST_FLIP_PASSES, MOST_PHASES, OBJECTIVE_PERIOD
cdef double PRIMAL_TOLERANCE, DUAL_TOLERANCE, LEAST_PIVOT, SAFE_PIVOT, DRIFT, THINNEST
cdef double NEARLY_EQUAL, FAR, PERTURBATION, MOST_STEPS


@cython.final
cdef class Simplex:
    cdef public int n
    cdef public long iterations
    cdef public double[::1] scale, level, dual, unit
    cdef Program _program
    cdef Factors _factors
    cdef double[::1] _vector, _row, _move, _alpha, _slack, _low, _high, _weight, _rate
    cdef int[::1] _candidates, _pass_of, _touched, _blocking
    cdef int _size, _moving
    cdef long long _pivots_left, _steps, _seed
    cdef double _cost_unit

    cpdef long long take_steps(self) noexcept
    cpdef int solve(self, long long pivots, double cutoff, bint far) except -1
    cdef void _prepare(self, bint far)
    cdef void _find_multipliers(self) noexcept
    cpdef void refine_multipliers(self) noexcept
    cdef void _choose_sides(self) noexcept
    cdef double _side(self, int c) noexcept
    cdef double _sense(self, int c) noexcept
    cdef void _find_point(self) noexcept
    cdef int _most_violated(self) noexcept
    cdef double _wrongness(self, int c) noexcept
    cdef int _most_wrong_sign(self) noexcept
    cdef void _find_row(self, int c) noexcept
    cpdef void tableau_row(self, int column) noexcept
    cdef void _find_rates(self) noexcept
    cdef void _advance(self, double step) noexcept
    cdef void _exchange(self, int position, int entering, int status, double multiplier)
    cdef bint _renew(self) except -1
    cdef double _random(self) noexcept
    cdef void _make_dual_feasible(self, bint perturb) noexcept
    cdef int _dual_method(self, double cutoff) except -1
    cdef bint _is_spent(self) noexcept
    cdef bint _has_passed(self, double cutoff) noexcept
    cdef int _dual_ratio_test(self, int c, double sign) noexcept
    cdef int _gather_candidates(self, int c, double sign) noexcept
    cdef int _flip_passes(self, int count, int last_pass, int chosen) noexcept
    cdef void _set_ray(self, int c, double sign) noexcept
    cdef double _dual_pivot(self, int c, double sign, int position) except? -2
    cdef int _primal_method(self) except -1
    cdef int _primal_ratio_test(self, int leaving, bint stalled) noexcept
    cdef double _room(self, int c, int leaving) noexcept
    cdef void _update_primal_weights(self, int position, int entering) noexcept
