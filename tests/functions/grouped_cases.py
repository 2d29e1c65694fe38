"""For each grouped function, small instances and its definition in CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

from pmapd_model.distances.registry import EUCLIDEAN
from pmapd_model.functions import registry as r
from pmapd_model.functions.spectral.svec import svec_matrix

WEIGHTS = [0.3, 1.0, 2.5]

INSTANCES = {
    r.Norm2: [r.Norm2([*WEIGHTS, 0], 2), r.Norm2([*WEIGHTS, 0], 7)],
    r.NormInf: [r.NormInf([*WEIGHTS, 0], 4)],
    r.Max: [r.Max([*WEIGHTS, 0], 5), r.Max(WEIGHTS, 1)],
    r.SumLargest: [r.SumLargest([*WEIGHTS, 0], 7, k) for k in (0.4, 2, 3.5, 7)],
    r.DotSort: [r.DotSort([*WEIGHTS, 0], [2, -1, 0.5, 0.5, 0])],
    r.LogSumExp: [r.LogSumExp([*WEIGHTS, 0], 3), r.LogSumExp(2, 12)],
    r.JointRelEntr: [r.JointRelEntr(2 * WEIGHTS)],
    r.JointKLDiv: [r.JointKLDiv(2 * WEIGHTS)],
    r.NuclearNorm: [r.NuclearNorm(WEIGHTS, 2, 3), r.NuclearNorm(0.5, 4, 3)],
    r.SigmaMax: [r.SigmaMax(WEIGHTS, 2, 3), r.SigmaMax(0.5, 4, 3)],
    r.LambdaMax: [r.LambdaMax([*WEIGHTS, 0], 3)],
    r.NegLogDet: [r.NegLogDet(WEIGHTS, 3), r.NegLogDet(1, 2)],
    r.Ball1: [r.Ball1([*WEIGHTS, 9], 4), r.Ball1(2, 6)],
    r.Ball2: [r.Ball2([*WEIGHTS, 9], 4)],
    r.SimplexSet: [r.SimplexSet(3, 5), r.SimplexSet(1, 9)],
    r.SecondOrderCone: [r.SecondOrderCone(8, 3)],
    r.SemidefiniteCone: [r.SemidefiniteCone(3, 3)],
    r.ExponentialCone: [r.ExponentialCone(12)],
    r.PowerCone: [r.PowerCone([[0.5, 0.5], [0.1, 0.9]] * 4), r.PowerCone([[0.2, 0.3, 0.5]] * 6)],
}


def _symmetric(f, x):
    return cp.reshape(svec_matrix(f.order).T @ x, (f.order, f.order), order="F")


def _matrix(f, x):
    return cp.reshape(x, (f.rows, f.columns), order="F")


# From the function, a group's number and its entries, to an unweighted cost or to constraints.
DEFINITIONS = {
    r.Norm2: lambda f, g, x: cp.norm2(x),
    r.NormInf: lambda f, g, x: cp.norm_inf(x),
    r.Max: lambda f, g, x: cp.max(x),
    r.SumLargest: lambda f, g, x: cp.sum_largest(x, f.k),
    r.DotSort: lambda f, g, x: cp.dotsort(x, f.levels),
    r.LogSumExp: lambda f, g, x: cp.log_sum_exp(x),
    r.JointRelEntr: lambda f, g, x: cp.rel_entr(x[0], x[1]),
    r.JointKLDiv: lambda f, g, x: cp.kl_div(x[0], x[1]),
    r.NuclearNorm: lambda f, g, x: cp.normNuc(_matrix(f, x)),
    r.SigmaMax: lambda f, g, x: cp.sigma_max(_matrix(f, x)),
    r.LambdaMax: lambda f, g, x: cp.lambda_max(_symmetric(f, x)),
    r.NegLogDet: lambda f, g, x: -cp.log_det(_symmetric(f, x)),
    r.Ball1: lambda f, g, x: [cp.norm1(x) <= f.radius[g]],
    r.Ball2: lambda f, g, x: [cp.norm2(x) <= f.radius[g]],
    r.SimplexSet: lambda f, g, x: [x >= 0, cp.sum(x) == 1],
    r.SecondOrderCone: lambda f, g, x: [cp.SOC(x[0], x[1:])],
    r.SemidefiniteCone: lambda f, g, x: [_symmetric(f, x) >> 0],
    r.ExponentialCone: lambda f, g, x: [cp.ExpCone(x[0], x[1], x[2])],
    r.PowerCone: lambda f, g, x: [cp.PowConeND(x[:-1], x[-1], f.alpha[g])],
}


def in_cvxpy(function, argument):
    """The cost and the constraints that an uncomposed function puts on `argument`."""
    width, define = function.width, DEFINITIONS[type(function)]
    parts = [
        define(function, g, argument[g * width : (g + 1) * width]) for g in range(function.count)
    ]
    if function.is_indicator:
        return cp.Constant(0), [constraint for part in parts for constraint in part]
    return sum(weight * part for weight, part in zip(function.weight, parts, strict=True)), []


def each_instance(kind=object, entrywise=False):
    """Parametrise `function` over the instances of every registered class of this kind."""
    functions = [f for cls in r.GROUPED if issubclass(cls, kind) for f in INSTANCES[cls]]
    functions = [f for f in functions if f.entrywise or not entrywise]
    return pytest.mark.parametrize("function", functions, ids=lambda f: type(f).__name__)


def stepper(function, distance=EUCLIDEAN, floor=0.0):
    """`step(v, tau, weight, centre) -> x`, where tau and weight are numbers, by group or entry."""
    step = function.stepper(distance, *function.bounds(), floor)

    def spread(values):
        if np.size(values) == function.size:
            return np.array(values, dtype=float).ravel()
        return np.repeat(np.broadcast_to(values, function.count), function.width).astype(float)

    def run(v, tau=1.0, weight=0.0, centre=None):
        v = np.array(v, dtype=float).ravel()
        x, before = np.zeros(v.size) if centre is None else centre.flatten(), v.copy()
        step(0, function.count, v, spread(tau), spread(weight), x)
        np.testing.assert_array_equal(v, before)
        return x

    return run
