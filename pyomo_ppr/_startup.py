"""What must be settled before the rest of the package is imported."""

import os
import sys
from importlib.machinery import FileFinder, SourceFileLoader
from pathlib import Path

# Once Pyomo is loaded, its import hook answers `import scipy` by importing `scipy.stats` and most
# of SciPy with it. That takes longer than Pyomo and this package together, in every worker process
# too, so the hook is held back here. Pyomo still does it all when it first needs SciPy.
import numpy  # noqa: F401  (Pyomo's hook must see this one, to learn NumPy's number types)

_finders = sys.meta_path[:]
sys.meta_path[:] = [f for f in _finders if type(f).__name__ != "DeferredImportCallbackFinder"]
try:
    import scipy  # noqa: F401
finally:
    sys.meta_path[:0] = [f for f in _finders if f not in sys.meta_path]

if os.environ.get("PYOMO_PPR_INTERPRETED"):
    # These finders see the source of the core, and not the extensions that were compiled from it.
    for _folder in {str(path.parent) for path in Path(__file__).parent.rglob("*.pxd")}:
        sys.path_importer_cache[_folder] = FileFinder(_folder, (SourceFileLoader, [".py"]))
