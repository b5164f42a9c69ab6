cimport cython

from pyomo_ppr.backends.program cimport Program, RowBuffer
from pyomo_ppr.bounds.domain cimport Domain
from pyomo_ppr.relaxation.handlers.base cimport Handler
from pyomo_ppr.relaxation.homogeniser cimport Homogeniser
from pyomo_ppr.relaxation.slack cimport DataSlack

cdef int BASIC, MODEL, INHERITED, IN_HULL, LEFT_OUT


cdef class OuterRows:
    cdef public Program program
    cdef public Homogeniser homogeniser
    cdef public int fixed, shared
    cdef public int[::1] kinds
    cdef Domain _domain
    cdef DataSlack _slack
    cdef RowBuffer _buffer
    cdef list _handlers
    cdef object _base, _current
    cdef int[::1] _owned, _owned_start, _first_unit, _handler_of, _first_row, _due, _is_due
    cdef int[::1] _watchers, _watch_start, _base_status, _differences

    @cython.locals(count=int)
    cdef void _add_envelopes(self, int width)
    @cython.locals(handler=Handler)
    cdef RowBuffer _envelope(self, int unit)
    cdef void _set_column(self, int j) noexcept
    cpdef void synchronise(self)
    cpdef void restore(self, warm)
    cdef void _load_cuts(self, warm, int first)
    cdef void _apply(self, const int[::1] differences)
    cpdef object snapshot(self, bint whole, int oldest)
    cdef object _changed_statuses(self)
