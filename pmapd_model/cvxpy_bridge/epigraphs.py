"""The cone forms of the common atoms. The rest take CVXPY's, from `cone_forms`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.affine import Operand, as_expression
from pmapd_model.cvxpy_bridge.form import Form
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.numeric import dense, exponent, is_even, mean_entries
from pmapd_model.cvxpy_bridge.quadratics import as_squares, columns
from pmapd_model.cvxpy_bridge.sorting import sorted_dot
from pmapd_model.functions.cones.exponential import ExponentialCone
from pmapd_model.functions.cones.power import PowerCone
from pmapd_model.functions.cones.second_order import SecondOrderCone
from pmapd_model.model.expression import Expression

_ZERO = Expression((), (), 0.0, 0.0)


@dataclass(frozen=True)
class Epigraph:
    """How to hold an atom below t, or a concave one above."""

    build: Callable[..., None]
    """From the form, the node, t as a vector, and the operands."""
    repeats: bool = False
    """Whether an entry of t appears in many rows."""
    is_exact: bool = True
    """If not, it also holds t above some lower limit, which only a new variable can afford."""


def epigraph_of(node: Node, operands: Sequence[Operand]) -> Epigraph | None:
    """The atom's epigraph, if it has one here."""
    if isinstance(node, cv.Pnorm) and node.p != 2:
        return None
    if isinstance(node, cv.Power) and 0 < exponent(node) < 1:
        return Epigraph(_power, is_exact=False)
    return _EPIGRAPHS.get(type(node))


def _each(t: Expression, width: int) -> Expression:
    """t with each entry repeated, as the columns of a matrix."""
    return t.shaped((1, t.size)).broadcast((width, t.size))


def _within(form: Form, x: Expression, t: Expression, slope: float) -> None:
    form.below(x, t, slope)
    form.below(x.scaled(-1.0), t, slope)


def _norm_inf(form: Form, node: Node, t: Expression, x: Expression) -> None:
    x = columns(node, x)
    _within(form, x, _each(t, x.shape[0]), -1.0)


def _extreme(sign: float, form: Form, node: Node, t: Expression, x: Expression) -> None:
    x = columns(node, x)
    form.below(x.scaled(sign), _each(t, x.shape[0]).scaled(sign), -sign)


def _pointwise(sign: float, form: Form, node: Node, t: Expression, *operands: Operand) -> None:
    for each in operands:
        form.below(as_expression(each).scaled(sign), t.scaled(sign), -sign)


def _norm2(form: Form, node: Node, t: Expression, x: Expression) -> None:
    x = columns(node, x)
    form.cone(SecondOrderCone(t.size, x.shape[0] + 1), t, x, slopes={0: 1.0})


def _rotated(form: Form, x: Expression, t: Expression, y: Expression, slope: float = 1.0) -> None:
    """|x|^2 <= t y for each column, as |(t - y, 2 x)| <= t + y."""
    cone = SecondOrderCone(t.size, x.size // t.size + 2)
    form.cone(cone, t.plus(y), t.plus(y, -1.0), x.scaled(2.0), slopes={0: slope, 1: slope})


def _ones(t: Expression) -> Expression:
    return Expression(t.shape, (), 1.0, 1.0)


def _quadratic(form: Form, node: Node, t: Expression, *operands: Operand) -> None:
    if (squares := as_squares(node, operands)) is not None:
        x, sign = squares
        _rotated(form, x, t.scaled(sign), _ones(t), sign)
    else:
        x, y = map(as_expression, operands)
        x, y = columns(node, x), y.shaped((y.size,)).broadcast(t.shape)
        if x.size > t.size:
            _rotated(form, x, t, y)
        else:
            # Nothing tells the size of t beside y, and t + y would lose the smaller one.
            form.cone(PowerCone(np.full((t.size, 2), 0.5)), t, y, x, slopes={0: 1.0})


def _power(form: Form, node: Node, t: Expression, x: Expression) -> None:
    """With the exponent as written. CVXPY's towers of second-order cones round it."""
    p = exponent(node)
    alpha = 1 / p if p > 1 else p if p > 0 else p / (p - 1)
    cone = PowerCone(np.broadcast_to([alpha, 1 - alpha], (t.size, 2)))
    if p > 1:
        form.cone(cone, t, 1.0, x, slopes={0: 1.0})
        if not is_even(node):
            form.below(x.scaled(-1.0), _ZERO)
    elif p > 0:
        form.cone(cone, x, 1.0, t, slopes={})
    else:
        form.cone(cone, x, t, 1.0, slopes={1: 1.0})


def _huber(form: Form, node: Node, t: Expression, x: Expression) -> None:
    """The least n^2 + 2 M |x - n|."""
    inside, beyond = form.variable(t.shape), form.variable(t.shape)
    _within(form, x.plus(inside, -1.0), beyond, 0.0)
    _rotated(form, inside, t.plus(beyond, -2 * float(node.M.value)), _ones(t))


def _mean(form: Form, node: Node, t: Expression, x: Expression) -> None:
    places, weights = mean_entries(node)
    x = x.gathered(places)
    if weights.size > 1:
        form.cone(PowerCone(np.broadcast_to(weights, (t.size, weights.size))), x, t, slopes={})
    elif len(node.w) > 1:
        _within(form, t, x, 0.0)
    else:
        form.equal(t, x)


def _exponential(form: Form, *xyz: Expression | float, slopes: dict[int, float]) -> None:
    """y exp(x / y) <= z."""
    count = max(each.size for each in xyz if isinstance(each, Expression))
    form.cone(ExponentialCone(count), *xyz, slopes=slopes)


def _relative_entropy(form: Form, node: Node, t: Expression, *operands: Operand) -> None:
    x, y = map(as_expression, operands)
    bound = t if type(node) is cp.rel_entr else t.plus(x).plus(y, -1.0)
    _exponential(form, bound.scaled(-1.0), x, y, slopes={0: -1.0})


def _log_sum_exp(form: Form, t: Expression, x: Expression) -> None:
    """The shares have a mean of 1 rather than that sum, which keeps them near the cone's centre."""
    shares, count = form.variable(x.shape), x.shape[0]
    logs = x.plus(_each(t, count), -1.0) + math.log(count)
    _exponential(form, logs, 1.0, shares, slopes={0: -1.0})
    form.below(shares.summed([0]), _ones(t).scaled(float(count)))


def _logistic(form: Form, node: Node, t: Expression, x: Expression) -> None:
    rows = [x.shaped((1, x.size)), _ZERO.broadcast((1, x.size))]
    _log_sum_exp(form, t, Expression.concatenated(rows, 0))


_EPIGRAPHS: dict[type, Epigraph] = {
    cp.abs: Epigraph(lambda form, node, t, x: _within(form, x, t, -1.0), repeats=True),
    cp.entr: Epigraph(lambda form, node, t, x: _exponential(form, t, x, 1.0, slopes={0: 1.0})),
    cp.exp: Epigraph(lambda form, node, t, x: _exponential(form, x, 1.0, t, slopes={2: 1.0})),
    cp.log: Epigraph(lambda form, node, t, x: _exponential(form, t, 1.0, x, slopes={0: 1.0})),
    cp.log1p: Epigraph(lambda form, node, t, x: _exponential(form, t, 1.0, x + 1, slopes={0: 1.0})),
    cp.log_sum_exp: Epigraph(
        lambda form, node, t, x: _log_sum_exp(form, t, columns(node, x)), repeats=True
    ),
    cp.logistic: Epigraph(_logistic, repeats=True),
    cp.huber: Epigraph(_huber),
    cp.max: Epigraph(partial(_extreme, 1.0), repeats=True),
    cp.min: Epigraph(partial(_extreme, -1.0), repeats=True),
    cp.maximum: Epigraph(partial(_pointwise, 1.0), repeats=True),
    cp.minimum: Epigraph(partial(_pointwise, -1.0), repeats=True),
    cp.norm_inf: Epigraph(_norm_inf, repeats=True),
    **dict.fromkeys((cp.kl_div, cp.rel_entr), Epigraph(_relative_entropy)),
    **dict.fromkeys((cv.Pnorm, cv.PnormApprox), Epigraph(_norm2)),
    **dict.fromkeys((cv.Power, cv.PowerApprox), Epigraph(_power)),
    **dict.fromkeys((cv.QuadForm, cp.quad_over_lin), Epigraph(_quadratic)),
    **dict.fromkeys((cv.GeoMean, cv.GeoMeanApprox), Epigraph(_mean, is_exact=False)),
}


def _norm1(form: Form, node: Node, x: Expression) -> Expression:
    x = columns(node, x)
    sizes = form.variable(x.shape)
    _within(form, x, sizes, 0.0)
    return sizes.summed([0])


def _largest(form: Form, x: Expression, k: float) -> Expression:
    """The least k q + sum(pos(x - q)), for each column."""
    if k >= x.shape[0]:
        return x.summed([0])
    level, excess = form.variable(x.shape[1:]), form.variable(x.shape)
    form.below(x, excess.plus(_each(level, x.shape[0])))
    form.below(excess.scaled(-1.0), _ZERO)
    return excess.summed([0]).plus(level, float(k))


VALUES: dict[type, Callable[..., Expression]] = {
    cp.norm1: _norm1,
    cp.sum_largest: lambda form, node, x: _largest(form, columns(node, x), node.k),
    cp.dotsort: lambda form, node, x, w: sorted_dot(form, x, dense(w).ravel(), _largest),
}
"""Atoms whose bound is a sum of new variables, and so needs no t. Each returns that sum."""
