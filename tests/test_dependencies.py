"""The requirements in setup.cfg can be met on each platform, and do their job."""

import configparser
import ctypes
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement

from pyomo_ppr.frontend.blas import blas_threads

ROOT = Path(__file__).parents[1]


def requirements(name):
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    lines = config["options"]["install_requires"].strip().splitlines()
    return [one for one in map(Requirement, lines) if one.name == name]


def macos(darwin, machine="arm64"):
    version = f"Darwin Kernel Version {darwin}: Mon Jul 29 21:14:30 PDT 2024; root:xnu/RELEASE"
    return "darwin", machine, darwin, version


LINUX = "6.1.0-13-amd64", "#1 SMP PREEMPT_DYNAMIC Debian 6.1.55-1 (2023-09-29)"


@pytest.mark.parametrize(
    ("platform", "python", "has_a_wheel"),
    [
        *((macos(f"{major}.6.0"), "3.12", major >= 24) for major in range(19, 28)),
        (macos("24.0.0", "x86_64"), "3.10", True),
        (("linux", "x86_64", *LINUX), "3.10", True),
        (("linux", "aarch64", *LINUX), "3.15", True),
        (("linux", "x86_64", *LINUX), "3.16", False),
        (("linux", "ppc64le", *LINUX), "3.12", False),
        (("win32", "AMD64", "2022Server", "10.0.20348"), "3.12", True),
        (("win32", "ARM64", "11", "10.0.22631"), "3.12", False),
        (("freebsd14", "amd64", "14.1-RELEASE", "FreeBSD 14.1-RELEASE GENERIC"), "3.12", False),
    ],
)
def test_unopy_is_required_only_where_it_has_a_wheel(platform, python, has_a_wheel):
    names = "sys_platform", "platform_machine", "platform_release", "platform_version"
    environment = dict(zip(names, platform, strict=True))
    environment.update(python_version=python, platform_python_implementation="CPython")
    assert sum(one.marker.evaluate(environment) for one in requirements("unopy")) == has_a_wheel


@pytest.mark.parametrize(
    ("system", "machine", "has_a_wheel"),
    [
        *(("darwin", "x86_64", True), ("darwin", "arm64", True), ("win32", "AMD64", True)),
        *(("linux", "x86_64", True), ("linux", "aarch64", True)),
        *(("win32", "ARM64", False), ("linux", "i686", False), ("freebsd14", "amd64", False)),
    ],
)
def test_pounce_is_required_only_where_it_has_a_wheel(system, machine, has_a_wheel):
    (required,) = requirements("pounce-solver")
    environment = {"sys_platform": system, "platform_machine": machine}
    assert required.marker.evaluate(environment) == has_a_wheel


def test_the_floor_of_threadpoolctl_knows_the_blas_of_numpy_2():
    (required,) = requirements("threadpoolctl")
    assert "3.4.0" not in required.specifier


def test_the_limit_takes_hold_in_numpys_own_blas():
    """The library itself is asked, since a threadpoolctl that cannot see it reports nothing."""
    paths = list(Path(np.__file__).parents[1].glob("numpy.libs/libscipy_openblas64_*"))
    if not paths:
        pytest.skip("this NumPy does not bundle scipy-openblas")
    blas = ctypes.CDLL(str(paths[0]))
    count, set_count = (
        blas.scipy_openblas_get_num_threads64_,
        blas.scipy_openblas_set_num_threads64_,
    )
    before = count()
    set_count(3)
    try:
        with blas_threads(1):
            assert count() == 1
        assert count() == 3
    finally:
        set_count(before)
