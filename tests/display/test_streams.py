import io
import sys

import cvxpy as cp
import pytest

import pmapd_model  # noqa: F401


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_the_log_suits_a_plain_stream(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    x = cp.Variable(3, name="\N{GREEK SMALL LETTER BETA}")
    cp.Problem(cp.Minimize(cp.norm1(x - 1)), [cp.sum(x) == 1]).solve(method="pmapd", verbose=True)
    log = sys.stdout.buffer.getvalue().decode("ascii")
    assert "optimal" in log and "\\u03b2" in log
    assert "\x1b" not in log and "\r" not in log
