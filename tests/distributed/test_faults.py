"""Whatever goes wrong on one rank, all end together, and the communicator stays usable."""

import contextlib
import io
import os
import subprocess
import sys
import time

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import pmapd_model as pm
from pmapd_model.solver.accelerated import schedule
from tests.distributed.launch import mpiexec, on_ranks
from tests.distributed.models import Built, logistic_in_the_dsl, production, routing

FAULTS = {}


def fault(*expected):
    """A solve that goes wrong if `bad`, which is true on the last rank; and words of its error."""

    def register(case):
        FAULTS[case.__name__] = case, expected
        return case

    return register


def plain(size=3, data=1.0, relation="__le__", objective=cp.Minimize):
    x = cp.Variable(size, nonneg=True)
    share = getattr(x, relation)(1.0)
    return Built(cp.Problem(objective(data * cp.sum(x)), [share]), [share]), x


def raiser(error):
    def call(*_):
        raise error

    return call


@fault("ValueError", "NaN")
def bad_data(comm, bad):
    plain(data=np.nan if bad else 1.0)[0].solve(comm)


@fault("DCPError")
def not_convex(comm, bad):
    built, x = plain()
    cost = -cp.sum_squares(x) if bad else cp.sum(x)
    Built(cp.Problem(cp.Minimize(cost), built.shared), built.shared).solve(comm)


@fault("Unknown option 'esp'")
def unknown_option(comm, bad):
    plain()[0].solve(comm, **{"esp" if bad else "eps": 1e-4})


@fault("does not fit")
def error_in_the_compiler(comm, bad):
    built = logistic_in_the_dsl(comm.rank, comm.size)
    built.solve(comm, distance={built.consensus[0]: "kl"} if bad else None)


@fault("eps is 0.001")
def other_tolerance(comm, bad):
    plain()[0].solve(comm, eps=1e-3 if bad else None)


@fault("the objective is Maximize")
def other_sense(comm, bad):
    plain(objective=cp.Maximize if bad else cp.Minimize)[0].solve(comm)


@fault("shared[0] is an inequality of shape (4,)")
def other_shape(comm, bad):
    plain(size=3 + bad)[0].solve(comm)


@fault("shared[0] is an equality")
def other_relation(comm, bad):
    plain(relation="__eq__" if bad else "__le__")[0].solve(comm)


@fault("the length of consensus is 1")
def other_lists(comm, bad):
    built, x = plain()
    built.solve(comm, consensus=[x] * bad)


@fault("not one of the problem's constraints")
def foreign_constraint(comm, bad):
    built, x = plain()
    built.solve(comm, shared=[x <= 1] if bad else built.shared)


@fault("ZeroDivisionError: in the callback")
def error_in_a_callback(comm, bad):
    callback = raiser(ZeroDivisionError("in the callback")) if bad else None
    routing(comm.rank, comm.size).solve(comm, callback=callback)


@fault("KeyError", "in the operator")
def error_within_an_iteration(comm, bad):
    matrix, armed = np.random.default_rng(comm.rank).standard_normal((40, 300)), []

    def product(x):
        if armed and bad:
            raise KeyError("in the operator")
        return matrix @ x

    x = pm.Variable(300)
    operator = LinearOperator(matrix.shape, product, matrix.T.dot, dtype=float)
    problem = pm.Problem(pm.Minimize(pm.norm1(operator @ x - 1) + pm.norm1(x)))
    problem.solve(comm=comm, consensus=[x], callback=armed.append)


@fault("KeyboardInterrupt")
def interruption(comm, bad):
    routing(comm.rank, comm.size).solve(comm, callback=raiser(KeyboardInterrupt()) if bad else None)


def error_of(case, *arguments, **options):
    try:
        case(*arguments, **options)
    except (Exception, KeyboardInterrupt) as error:
        return f"{type(error).__name__}: {error}"
    return "no error"


def summary(result):
    return result.status, result.message, result.iterations, result.value


def run_all(comm):
    from pmapd_model.distributed.world import World

    bad, mine = comm.rank == comm.size - 1, (comm.rank, comm.size)
    seen = {name: error_of(case, comm, bad) for name, (case, _) in FAULTS.items()}
    seen["all fail"] = error_of(bad_data, comm, True)
    seen["untied"] = error_of(plain()[0].solve, comm, shared=[])
    seen["paper"] = error_of(plain()[0].solve, comm, variant="paper")

    def dawdle(progress):
        time.sleep(0.3 * bad)

    seen["late"] = summary(production(*mine).solve(comm, time_limit=0.2, callback=dawdle))
    seen["stopped"] = summary(production(*mine).solve(comm, callback=lambda progress: bad))

    built, printed = routing(*mine), io.StringIO()
    with contextlib.redirect_stdout(printed):
        seen["cold"] = summary(built.solve(comm, verbose=True))
    seen["printed"], seen["warm"] = printed.getvalue(), built.solve(comm).history[0].error
    seen["restart"] = summary(built.solve(comm, warm_start=bad))

    # Without a factorisation on one rank, all take the diagonal step.
    sizes, add, plan = [], World.add, schedule.plan_factor
    World.add = lambda world, values: sizes.append(values.size) or add(world, values)
    schedule.plan_factor = (lambda *_: None) if bad else plan
    seen["diagonal"] = summary(built.solve(comm, warm_start=False))
    World.add, schedule.plan_factor = add, plan
    seen["messages"] = sizes.count(built.shared[0].size + 1)

    world = World(comm)
    seen["threads"] = world.fair_threads()
    world.close(None)
    return seen


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_fail_stop_and_go_on_together(ranks):
    first, *others = on_ranks(ranks, "tests.distributed.test_faults", "run_all")
    assert "optimal" in first.pop("printed")
    assert not any([each.pop("printed") for each in others])
    assert all(each == first for each in others)
    for name, (_, expected) in FAULTS.items():
        assert f"Rank {ranks - 1}" in first[name], name
        assert all(words in first[name] for words in expected), first[name]
        assert first[name].startswith("KeyboardInterrupt" if name == "interruption" else "Solver")
    assert f"Rank 0 failed (the first of {ranks}" in first["all fail"]
    assert "Nothing ties" in first["untied"]
    assert "one rank only" in first["paper"]
    assert first["late"][0] == "user_limit" and "time_limit" in first["late"][1]
    assert first["stopped"][:2] == ("user_limit", "The callback stopped the solve.")
    assert first["warm"] < 1e-3
    for name in ("restart", "diagonal"):
        assert first[name][0] == "optimal"
        assert first[name][3] == pytest.approx(first["cold"][3], rel=1e-4)
    # One message an iteration, and one for each stopping test.
    assert first["diagonal"][2] <= first["messages"] <= 1.25 * first["diagonal"][2]
    assert first["threads"] <= max(os.cpu_count() // ranks, 1)


def test_an_error_before_solve_ends_every_rank():
    script = """
from mpi4py import MPI
import pmapd_model as pm
x = pm.Variable()
cost = pm.square(x - (float("nan") if MPI.COMM_WORLD.rank else 1))
pm.Problem(pm.Minimize(cost)).solve(comm=MPI.COMM_WORLD, consensus=[x])
"""
    done = mpiexec(2, "-c", script)
    assert done.returncode != 0
    assert "rank 1 raised ValueError" in done.stderr


def test_an_exit_that_is_not_caught_ends_every_rank():
    script = """
import sys
from mpi4py import MPI
import pmapd_model as pm
try:
    sys.exit(2)
except SystemExit as caught:
    assert caught.code == 2
if MPI.COMM_WORLD.rank:
    sys.exit(3)
x = pm.Variable()
pm.Problem(pm.Minimize(pm.square(x))).solve(comm=MPI.COMM_WORLD, consensus=[x])
"""
    done = mpiexec(2, "-c", script)
    assert done.returncode != 0
    assert "rank 1 called sys.exit(3)" in done.stderr and "exit(2)" not in done.stderr


@pytest.mark.parametrize("example", ["mpi_routing", "mpi_logistic"])
def test_examples_print_one_objective_on_any_number_of_ranks(example):
    values = []
    for ranks in (1, 2):
        done = mpiexec(ranks, f"examples/{example}.py")
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("objective: ") == 1
        values.append(float(done.stdout.splitlines()[-1].removeprefix("objective: ")))
    assert values[1] == pytest.approx(values[0], rel=1e-4)


def test_nothing_imports_mpi_without_a_communicator():
    script = """
import sys, pmapd_model as pm
x = pm.Variable()
pm.Problem(pm.Minimize(x), [bound := x >= 1]).solve(shared=[bound])
sys.exit("mpi4py" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)


def test_one_process_refuses_what_several_would():
    built, x = plain()
    ball, balance = cp.norm2(x) <= 1, x[0] == x[1]
    built.problem = cp.Problem(built.problem.objective, [*built.shared, ball, balance])
    for options, words in [
        ({"comm": "world"}, "intracommunicator"),
        ({"shared": ball}, "must be a list"),
        ({"shared": built.shared * 2}, "twice"),
        ({"shared": [ball]}, "affine"),
        ({"shared": [balance]}, "variables on both sides"),
        ({"consensus": [2 * x]}, "not one of the problem's variables"),
    ]:
        assert words in error_of(built.solve, **options)
