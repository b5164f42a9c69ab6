"""Leave each part of the solver out in turn, and name the first test that notices.

python -m benchmarks.disabling [PART ...]

The tests run in a process of their own, with this module as the plugin that leaves the part out.
"""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.summary import markdown
from pyomo_ppr.frontend import run
from pyomo_ppr.solver.strategy import PARTS

_VARIABLE = "PPR_DISABLED"
_TESTS = ["tests/solver/test_strategy.py", "tests/solver", "tests/relaxation", "tests/presolve"]


def pytest_configure() -> None:
    """Add the part to the ``without`` of every solve."""
    real = run.settings_of

    def settings_of(*arguments: Any, **options: Any) -> Any:
        settings = real(*arguments, **options)
        return replace(settings, without=settings.without | {os.environ[_VARIABLE]})

    run.settings_of = settings_of


def first_failure(part: str) -> str | None:
    for tests in _TESTS:
        output = subprocess.run(
            [sys.executable, "-m", "pytest", "-qx", "-p", "benchmarks.disabling", tests],
            cwd=Path(__file__).parents[1],
            env={**os.environ, _VARIABLE: part},
            capture_output=True,
            text=True,
        ).stdout
        if failed := re.search(r"^FAILED (\S+)", output, re.MULTILINE):
            return failed[1]
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=PARTS)
    failures = {part: first_failure(part) for part in parser.parse_args().parts}
    print(markdown(("Left out", "Test"), ([p, test or "NONE"] for p, test in failures.items())))
    sys.exit(None in failures.values())


if __name__ == "__main__":
    main()
