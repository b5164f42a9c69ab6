"""Compile the core where there is a C compiler. Without one, the same source runs interpreted."""

import os
import platform
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Distribution, Extension, setup
from setuptools.command.build_ext import build_ext

# Each module of the core has a .pxd file beside it, which gives its C types.
CORE = sorted(path.with_suffix(".py") for path in Path("pyomo_ppr").rglob("*.pxd"))
SHARED = "pyomo_ppr._cython"  # Cython's own support code, which each module would otherwise repeat
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,
    "infer_types": True,
    "boundscheck": False,
    "initializedcheck": False,
    "cdivision": True,
    "cpow": True,
}
# Contracting a·b + c into one operation would break the arguments about rounding.
FLAGS = {"msvc": ["/O2", "/fp:precise"], "other": ["-O2", "-g0", "-w", "-ffp-contract=off"]}


class BuildCore(build_ext):
    def build_extensions(self) -> None:
        flags = FLAGS.get(self.compiler.compiler_type, FLAGS["other"])
        for extension in self.extensions:
            extension.extra_compile_args = flags
        self.parallel = os.cpu_count()
        super().build_extensions()
        # The modules call each other in C, so either all of them are compiled or none is.
        paths = [Path(self.get_ext_fullpath(extension.name)) for extension in self.extensions]
        if not all(path.exists() for path in paths):
            self.warn("the core could not be compiled, so it will run interpreted")
            for path in paths:
                path.unlink(missing_ok=True)


class Requirements(Distribution):
    """Leaves out the NLP and conic solvers on musl, 32 bits and free threads, which lack wheels."""

    def parse_config_files(self, *arguments, **options) -> None:
        super().parse_config_files(*arguments, **options)
        musl = sys.platform == "linux" and platform.libc_ver()[0] != "glibc"
        if musl or sys.maxsize < 2**32 or sysconfig.get_config_var("Py_GIL_DISABLED"):
            solvers = ("clarabel", "pounce", "unopy")
            kept = [r for r in self.install_requires if not r.startswith(solvers)]
            self.install_requires = self.metadata.install_requires = kept


Path("build").mkdir(exist_ok=True)
modules = [Extension(".".join(path.with_suffix("").parts), [path.as_posix()]) for path in CORE]
extensions = cythonize(
    [Extension(SHARED, ["build/_cython.c"]), *modules],
    shared_utility_qualified_name=SHARED,
    build_dir="build",
    compiler_directives=DIRECTIVES,
    quiet=True,
)
for extension in extensions:
    extension.optional = not os.environ.get("CIBUILDWHEEL")  # a wheel must have the core
setup(ext_modules=extensions, cmdclass={"build_ext": BuildCore}, distclass=Requirements)
