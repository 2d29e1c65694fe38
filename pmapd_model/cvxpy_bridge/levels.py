"""The size that an atom has where a constraint on it is tight, and units in which that is 1.

A cone form sets the atom's value and argument beside the number 1, and one cone has one scale.
"""

import cvxpy as cp
import numpy as np

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.numeric import exponent
from pmapd_model.cvxpy_bridge.quadratics import columns, is_square
from pmapd_model.cvxpy_bridge.sites import Site, sites_in
from pmapd_model.model import shapes
from pmapd_model.model.expression import Expression
from pmapd_model.runtime.arrays import Array

MOST_RESCALING = np.log(1e40)
"""Beyond this logarithm a bound is taken to stand for infinity, and not to show the atom's size."""

_RESCALED = (cp.log, cp.exp, cv.Power, cv.PowerApprox, cv.QuadForm, cp.quad_over_lin)


def note_levels(difference: Expression) -> None:
    """If `difference <= 0` bounds atoms of one kind by a constant, that shows their size.

    Beside other terms the constant is only a hint, which a square takes if it is large.
    """
    sites = sites_in(difference)
    if not any(type(site.node) in _RESCALED for site in sites):
        return
    alone = len({type(site.node) for site in sites}) == 1
    alone = alone and len(sites) == len(dict(difference.parts))
    chosen = {id(s): s for s in sites if alone or is_square(s.node, s.operands)}
    parts = [(chosen[id(leaf)], each) for leaf, each in difference.parts if id(leaf) in chosen]
    if not parts:
        return
    # The value at which these sites alone would use up each row's constant.
    levels = -difference.offset / sum(each.apply(np.ones(site.size)) for site, each in parts)
    known = np.isfinite(levels) & (alone | (np.abs(levels) > 1))
    if not known.any():
        return
    levels = np.where(known, levels if alone else np.abs(levels), np.nan)
    for site, each in parts:
        rows, entries, _, panels = each.split()
        site.level = np.full(site.size, np.nanmedian(levels) if panels else np.nan)
        site.level[entries] = levels[rows]


def normalised(site: Site) -> tuple[Expression, Array, Array] | None:
    """An argument u, a and b with `atom(x) = a atom(u) + b`, where u is near 1 at the level."""
    node, x, level, kind = site.node, site.operands[0], site.level, type(site.node)
    if kind not in _RESCALED or not isinstance(x, Expression):
        return None
    if level is None:
        if kind is cv.QuadForm or not is_square(node, site.operands):
            return None
        # A square whose argument has a large constant part is likely to be as large.
        level = np.square(columns(node, x).offset).reshape(site.size, -1).max(axis=1)
        if not (level > 1).any():
            return None
        level = np.maximum(level, 1.0)
    size = level if kind is cp.log else np.log(np.abs(level) if kind is cv.QuadForm else level)
    degree = exponent(node) if isinstance(node, cv.Power) else 1 if kind in _RESCALED[:2] else 2
    size = np.where(np.abs(size) < MOST_RESCALING * min(abs(degree), 1), size, 0.0)
    if kind is cp.exp:
        return x.plus(Expression.constant(size), -1.0), np.exp(size), np.zeros(site.size)
    weights = np.exp(-size / degree)
    if x.size > site.size:
        axes = shapes.axes_of(getattr(node, "axis", None), x.shape, "")
        weights = weights[shapes.spread(shapes.reduced_shape(x.shape, axes, True), x.shape)]
    if kind is cp.log:
        return x.weighted(weights), np.ones(site.size), size
    return x.weighted(weights), np.exp(size), np.zeros(site.size)
