"""The benchmark prints whole tables, and survives a case that fails."""

import gzip
import os
import re
import time

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from examples.benchmarks import charts, public, results
from examples.benchmarks.__main__ import main
from examples.benchmarks.isolation import Failed, deadline, isolated
from examples.benchmarks.models import build, transport
from examples.benchmarks.sets import EVERY_MODEL
from examples.benchmarks.timing import measure, violation

TINY = ["--size", "0.002", "--only", "transport", "--repeats", "1"]
# min x + 2 y with x + y >= 3, x <= 1 and both nonnegative: 5.
LINEAR = """NAME tiny
ROWS
 N cost
 G need
COLUMNS
 x cost 1 need 1
 y cost 2 need 1
RHS
 rhs need 3
BOUNDS
 UP bound x 1
ENDATA
"""


@pytest.fixture
def data(tmp_path):
    (tmp_path / "linear.mps.gz").write_bytes(gzip.compress(LINEAR.encode()))
    # min |x|^2 / 2 + 7 with x1 + x2 = 2 and x1 >= 0: 8.
    A = sp.csc_matrix([[1.0, 1.0], [1.0, 0.0]])
    fields = {"P": sp.csc_matrix(np.eye(2)), "q": [0, 0], "r": 7, "l": [2, 0], "u": [2, 1e20]}
    scipy.io.savemat(tmp_path / "quadratic.mat", fields | {"A": A})
    return tmp_path


@pytest.mark.parametrize(
    ("section", "expected"),
    [
        ("peers", "1 of 1 answers are right"),
        ("ablation", "| models | 1 |"),
        ("scaling", "| transport |"),
        ("threads", "| transport |"),
        ("bandwidth", "| 11 diagonals | A' y |"),
        ("resolve", "| MPC | "),
        ("startup", "very first run"),
        ("public", "| 2 | 2 | 2 |"),
    ],
)
def test_section(section, expected, data, capsys):
    main([section, *TINY, "--peers", "likeliest", "--data", str(data)])
    printed = capsys.readouterr().out
    assert f"cvxpy {cp.__version__}" in printed
    assert expected in printed
    assert not re.search(r"Error|crashed|\bnan\b", printed)
    for table in re.findall(r"(?:^\|.*\n)+", printed, re.MULTILINE):
        assert len({line.count("|") for line in table.splitlines()}) == 1


def test_public_problems_are_read_right(data):
    (paths,) = public.problem_sets(data).values()
    assert [public.read(path).solve("CLARABEL") for path in paths] == pytest.approx([5, 8])


def test_every_model_is_convex():
    problems = [build(builder, 0.002) for builder in EVERY_MODEL.values()]
    assert all(
        each.is_dgp() if hasattr(each, "is_geometric") else each.is_dcp() for each in problems
    )


def test_violation_is_relative():
    x = cp.Variable(2, value=[100.0, 101.0])
    assert violation(cp.Problem(cp.Minimize(0), [x <= 100])) == pytest.approx(1 / 101)


def overrun():
    with deadline(0.0):
        time.sleep(60)


def test_a_failed_case_is_reported():
    assert measure(transport, 0.002, "UNHEARD_OF", 1, 1).status.startswith("SolverError")
    with pytest.raises(Failed, match="crashed"):
        isolated(os._exit, 1)
    with pytest.raises(Failed, match="ValueError"):
        isolated(time.sleep, -1)
    with pytest.raises(Failed, match="out of time"):
        isolated(overrun)


def test_unknown_names_are_refused(capsys):
    with pytest.raises(SystemExit):
        main(["--only", "lassoo"])
    assert "'lassoo' is not one of " in capsys.readouterr().err


def test_charts_and_tables_follow_from_rows_and_show_bounds(tmp_path):
    (tmp_path / "docs/figures").mkdir(parents=True)
    readme, page = tmp_path / "README.md", tmp_path / "docs/performance.md"
    readme.write_text("is <!-- tuned -->old<!-- end --> times")
    page.write_text("<!-- models --><!-- end -->")
    rows = [("a", 60, 2, True), ("b", 0.3, 1, False), ("c", 1, np.inf, False)]
    for name in ("tuned", "netlib"):
        results.write(tmp_path / f"{name}.csv", rows)
    charts.main(tmp_path, tmp_path)
    assert "-->≥ 3.0<!--" in readme.read_text(encoding="utf-8")
    line = "| 2 of 3 | ≥ 3.0 | 0.30 to ≥ 30 | `c` unsolved, `b` 0.30 |"
    assert line in page.read_text(encoding="utf-8")
    assert {path.name for path in tmp_path.glob("docs/figures/*")} == {"speed.svg", "profile.svg"}
