"""How far a computed value of a function can be from the true one."""

import sys

# NumPy's vectorised elementary functions are within 4 units in the last place. Twice that also
# covers the few operations that turn a value into a bound.
RELATIVE = 8 * sys.float_info.epsilon
# A result below this may have lost any of its digits to underflow.
TINY = sys.float_info.min
# A result that overflowed is at least this.
HUGE = sys.float_info.max / 2
