cimport cython
from pyomo_ppr.backends.program cimport RowBuffer
from pyomo_ppr.bounds.domain cimport Domain
from pyomo_ppr.maths.floats cimport step_work

cdef int BY_CONFLICT, LONGEST_NOGOOD, KEPT_NOGOODS


@cython.final
cdef class Conflicts:
    cdef public RowBuffer nogoods
    cdef public long effects
    cdef RowBuffer _spare
    cdef Domain _domain
    cdef object _clock
    cdef int[::1] _watched, _watched_start, _owner, _marked, _whole
    cdef long _steps

    cpdef void analyse(self)
    cdef void _mark_causes(self, int constraint, int cap, int before) noexcept
    cdef void _mark_selection(self, int indicator) noexcept
    cdef void _mark(self, int cap, int before) noexcept
    cdef double _value_of(self, int change) noexcept
    cdef void _drop_idle(self)
    cpdef void propagate(self)
