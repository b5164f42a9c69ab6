"""Import SciPy without the subpackages that we do not use.

Once Pyomo is loaded, its import hook answers ``import scipy`` by importing ``scipy.stats`` and
most of SciPy with it, which takes longer than Pyomo and this package together, in every worker
process too. Pyomo still does that itself when it first needs SciPy.
"""

import sys

import numpy  # noqa: F401  (Pyomo's hook must see this one, to learn NumPy's number types)

_finders = sys.meta_path[:]
sys.meta_path[:] = [f for f in _finders if type(f).__name__ != "DeferredImportCallbackFinder"]
try:
    import scipy  # noqa: F401
finally:
    sys.meta_path[:0] = [f for f in _finders if f not in sys.meta_path]
