cimport cython
from libc.math cimport INFINITY, NAN, fabs

from pyomo_ppr.functions.ranges cimport Ranges, quarter
from pyomo_ppr.functions.scalars cimport Scalar
from pyomo_ppr.maths.floats cimport clip, divide, finite

cdef double RELATIVE, QUARTER, COUNTABLE, TURN, INWARD, TILT, CELLS, SHRINK, FINEST, FAR

cpdef (double, double) crossing(
    double a, double left, double leaving, double b, double right, double arriving
) noexcept


cdef class Lines(Ranges):
    cdef bint _own_support, _straight
    cdef double _last_break
    cdef double[::1] _xs, _ys
    cdef int _vertices

    cpdef (double, double) support(self, int side, double lower, double upper, double at)
    cpdef (double, double) generic_support(self, int side, double lower, double upper, double at)
    @cython.locals(slope=double, intercept=double, low=double, high=double)
    cdef (double, double) _under(self, int side, double lower, double upper, double at)
    @cython.locals(slope=double, intercept=double)
    cdef (double, double) _under_wave(self, int side, double lower, double upper, double at)
    @cython.locals(slope=double, intercept=double)
    cdef (double, double) _tangent(self, int side, double lower, double upper, double at)
    cdef (double, double) _tangent_at(self, int side, double width, double at)
    cdef (double, double) _chord(self, int side, double lower, double upper)
    cdef double _through(self, double x, double y, double slope) except? -7e77
    cdef (double, double) _mixed(self, int side, double lower, double upper, double at)
    cdef double _steeper(self, int side, double a, double b, double sign) except? -7e77
    @cython.locals(edge=cython.longlong)
    cdef void _find_vertices(self, int side, double start, double stop, double at)
    cdef void _add_cells(
        self, int side, double a, double b, int shape, int piece, double at, double width
    )
    @cython.locals(x=double, y=double)
    cdef void _add_cell(self, int side, double a, double b, int shape, int piece)
    cdef void _add_vertex(self, double x, double y) noexcept
    cdef double _edge_slope(self, double at, bint at_right_end) noexcept
    cdef int _lowest(self, int first, int stop, double slope) noexcept
