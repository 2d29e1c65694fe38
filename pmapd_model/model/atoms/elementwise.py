"""Atoms that act on each entry."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.special

from pmapd_model.functions.elementwise import relative_entropy
from pmapd_model.functions.elementwise.abs import Abs
from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.functions.elementwise.entr import NegEntr
from pmapd_model.functions.elementwise.exp import Exp
from pmapd_model.functions.elementwise.huber import Huber
from pmapd_model.functions.elementwise.log import NegLog
from pmapd_model.functions.elementwise.logistic import Logistic
from pmapd_model.functions.elementwise.pos import Pos
from pmapd_model.functions.elementwise.power import Power
from pmapd_model.functions.elementwise.square import Square
from pmapd_model.functions.grouped import rel_entr as pairs
from pmapd_model.model.atoms.base import (
    CONCAVE,
    CONVEX,
    Norm,
    Piece,
    Rule,
    affine_arguments,
    as_rows,
    atom,
    multiple_of_norm,
    name_of,
    number,
    stands_for,
    weighted_terms,
)
from pmapd_model.model.atoms.norms import sum_squares
from pmapd_model.model.expression import OPERATORS, Expression
from pmapd_model.model.parameters import deferrable
from pmapd_model.model.program import Label, Term
from pmapd_model.model.text import render
from pmapd_model.runtime.arrays import Array

__all__ = [
    "abs",
    "entr",
    "exp",
    "huber",
    "inv_pos",
    "kl_div",
    "log",
    "logistic",
    "neg",
    "pos",
    "power",
    "rel_entr",
    "sqrt",
    "square",
]


def _elementwise(
    call: Any,
    x: Any,
    curvature: float,
    evaluate: Callable[[Array], Any],
    function: Callable[[Array], Elementwise],
    to_cvxpy: Callable[[Any], Any] | None = None,
    norm_power: int | None = None,
) -> Expression:
    (argument,), text = affine_arguments(name_of(call), x)
    rule = Rule(
        curvature,
        evaluate,
        lambda weights, label: weighted_terms(function(weights), argument, label),
        to_cvxpy or getattr(cp, name_of(call)),
        Norm(argument.shaped((1, argument.size)), 2, norm_power) if norm_power else None,
    )
    return atom(call, [argument], argument.shape, text, rule)


@deferrable
def square(x: Any) -> Expression:
    """x^2, entry by entry. x is affine, or else a multiple of a 2-norm, as in `norm(v) ** 2`."""
    if isinstance(x, Expression) and (multiple := multiple_of_norm(x)) and not np.any(x.shift):
        norm, groups, weights = multiple
        if (norm.p, norm.power) == (2, 1):
            squares = sum_squares(norm.columns, axis=0)
            squares.text = text = ("square({})", x.text)
            return squares.gathered(groups).weighted(weights**2).shaped(x.shape).named(text)
    return _elementwise(square, x, CONVEX, np.square, Square, norm_power=2)


@stands_for(cp.abs, ball=True)
def abs(x: Any) -> Expression:
    """The absolute value of each entry."""
    return _elementwise(abs, x, CONVEX, np.abs, Abs, norm_power=1)


@deferrable
def pos(x: Any) -> Expression:
    """The positive part `max(x, 0)` of each entry."""
    return _elementwise(pos, x, CONVEX, partial(np.maximum, 0.0), Pos)


@deferrable
def neg(x: Any) -> Expression:
    """The negative part `max(-x, 0)` of each entry."""
    return _elementwise(neg, x, CONVEX, lambda v: np.maximum(-v, 0.0), partial(Pos, scale=-1.0))


@stands_for(cp.huber, options=lambda node: {"M": node.M.value})
def huber(x: Any, M: float = 1.0) -> Expression:
    """The Huber loss of each entry: `x^2` where `|x| <= M`, and `2 M |x| - M^2` elsewhere."""
    if not 0 <= (threshold := number(M, "huber")) < np.inf:
        raise ValueError(f"huber({x}): M must be one finite number, at least 0, not {M}.")
    return _elementwise(
        partial(huber, M=threshold),
        x,
        CONVEX,
        lambda value: 2 * scipy.special.huber(threshold, value),
        partial(Huber, threshold=threshold),
        partial(cp.huber, M=threshold),
    )


@stands_for(cp.logistic)
def logistic(x: Any) -> Expression:
    """The logistic loss `log(1 + e^x)` of each entry."""
    return _elementwise(logistic, x, CONVEX, partial(np.logaddexp, 0.0), Logistic)


@stands_for(cp.exp)
def exp(x: Any) -> Expression:
    """The exponential of each entry."""
    return _elementwise(exp, x, CONVEX, np.exp, Exp)


@stands_for(cp.log)
def log(x: Any) -> Expression:
    """The logarithm of each entry. It is concave, and keeps `x > 0`."""
    return _elementwise(log, x, CONCAVE, np.log, NegLog)


@stands_for(cp.entr)
def entr(x: Any) -> Expression:
    """The entropy `-x log x` of each entry. It is concave, and keeps `x >= 0`."""
    return _elementwise(entr, x, CONCAVE, scipy.special.entr, NegEntr)


@deferrable
def sqrt(x: Any) -> Expression:
    """The square root of each entry. It is concave, and keeps `x >= 0`."""
    return _elementwise(sqrt, x, CONCAVE, np.sqrt, lambda weights: Power(weights, 0.5))


@deferrable
def inv_pos(x: Any) -> Expression:
    """The reciprocal of each entry. It keeps `x > 0`."""
    return _elementwise(inv_pos, x, CONVEX, np.reciprocal, lambda weights: Power(weights, -1.0))


@deferrable
def power(x: Any, p: float) -> Expression:
    """Each entry to the power p, which is used exactly. It is concave for `0 < p < 1`.

    As in CVXPY it keeps `x >= 0`, unless p is 0, 1 or a power of two.
    """
    if not math.isfinite(exponent := number(p, "power")):
        raise ValueError(f"power({x}): p must be one finite number, not {p}.")
    return power_on(x, exponent, two_sided=exponent > 1 and math.frexp(exponent)[0] == 0.5)


def power_on(x: Any, p: float, two_sided: bool) -> Expression:
    """x^p on x >= 0, or |x|^p everywhere if `two_sided`. Both hold everywhere for p = 0, 1, 2."""
    if p == 2:
        return square(x)
    if p in (0, 1):
        (argument,), _ = affine_arguments("power", x)
        return argument if p else Expression(argument.shape, (), 1.0, 1.0)
    result = _elementwise(
        partial(power, p=p),
        x,
        CONCAVE if 0 < p < 1 else CONVEX,
        lambda value: (np.abs(value) if two_sided else value) ** p,
        lambda weights: Power(weights, p, two_sided=two_sided),
        # CVXPY's rational form is exact for a whole number, and only it keeps x^6 to x >= 0.
        lambda argument: cp.power(argument, p, approx=p == round(p) and -1024 < p <= 1024),
    )
    result.text = ("power({}, {})", getattr(x, "text", "<data>"), p)
    return result


def _no_negative_constant(node: Any, *operands: Any) -> bool:
    return all(isinstance(each, Expression) or not each.min() < 0 for each in operands)


@stands_for(cp.kl_div, applies=_no_negative_constant)
def kl_div(x: Any, y: Any) -> Expression:
    """The divergence `x log(x / y) - x + y`, entry by entry. It keeps `x >= 0` and `y >= 0`."""
    return _divergence(
        kl_div, x, y, relative_entropy.KLDiv, relative_entropy.ReverseKLDiv, pairs.JointKLDiv
    )


@stands_for(cp.rel_entr, applies=_no_negative_constant)
def rel_entr(x: Any, y: Any) -> Expression:
    """The relative entropy `x log(x / y)`, entry by entry. It keeps `x >= 0` and `y >= 0`."""
    return _divergence(
        rel_entr,
        x,
        y,
        relative_entropy.RelEntr,
        relative_entropy.ReverseRelEntr,
        pairs.JointRelEntr,
    )


def _divergence(call: Any, x: Any, y: Any, forward: Any, reverse: Any, joint: Any) -> Expression:
    name = name_of(call)
    (first, second), text = affine_arguments(name, x, y)
    if any(side.is_constant() and (side.offset < 0).any() for side in (first, second)):
        raise ValueError(f"{render(text)}: a constant argument must not be negative.")

    def lower(weights: Array, label: Label) -> list[Piece]:
        if second.is_constant():
            return [Term(forward(weights, second.offset), first, label)]
        if first.is_constant():
            return [Term(reverse(weights, first.offset), second, label)]
        return [Term(joint(weights), as_rows([first, second]), label)]

    rule = Rule(CONVEX, getattr(scipy.special, name), lower, getattr(cp, name))
    return atom(call, [first, second], first.shape, text, rule)


OPERATORS["**"] = power
