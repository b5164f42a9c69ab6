from libc.math cimport INFINITY, NAN, copysign, fabs

cpdef void fill(double[::1] buffer, double value) noexcept
cpdef double divide(double a, double b) noexcept
cpdef double error(double magnitude, double steps) noexcept
cpdef double down(double value, double steps) noexcept
cpdef double up(double value, double steps) noexcept
cpdef double clip(double value, double lower, double upper) noexcept
cpdef bint finite(double value) noexcept
cpdef double step_work() noexcept
