"""What importing the package and solving a CVXPY problem leave behind in a process."""

import contextlib
import gc
import subprocess
import sys
import types

import numba
import pytest

from pmapd_model.runtime.jit import inline

SCRIPT = """
import gc
import cvxpy as cp
from scipy.sparse.linalg import LinearOperator

product = LinearOperator.__matmul__
import pmapd_model

assert gc.isenabled()
assert len(gc.get_objects(0) + gc.get_objects(1)) < 20_000, "a solve would have to walk these"
x = cp.Variable(2)
pmapd_model.compile(cp.Problem(cp.Minimize(cp.norm1(x)), [cp.sum(x) == 1]))
assert gc.isenabled()
assert LinearOperator.__matmul__ is product
"""


def test_the_collector_and_other_libraries_are_left_as_they_were():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, timeout=240)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("enabled", [True, False])
@pytest.mark.parametrize("argument", [1.0, None], ids=["compiles", "fails to compile"])
def test_compiling_leaves_the_collector_as_it_was(enabled, argument):
    code = (lambda x: x + 1).__code__
    ours = inline(types.FunctionType(code, {"__name__": "pmapd_model.example"}))
    (gc.enable if enabled else gc.disable)()
    try:
        with contextlib.suppress(numba.TypingError):
            ours(argument)
        assert gc.isenabled() == enabled
    finally:
        gc.enable()
