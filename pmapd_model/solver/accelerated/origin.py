"""Moves the origin to a rough solution, so that the iteration works on differences.

A factorisation amplifies the rounding in its right-hand side. With map coordinates or timestamps
that rounding would otherwise be as large as the digits that are still wanted.
"""

from dataclasses import replace

import numpy as np

from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.form import StandardForm


def centred(form: StandardForm, point: Array) -> tuple[StandardForm, Array]:
    """The problem in `p - origin`, but for its constant, and that origin.

    The origin is `point`, except on blocks whose function cannot be shifted.
    """
    origin, blocks, columns = np.zeros(point.size), list(form.blocks), form.columns
    lower, upper = form.lower.copy(), form.upper.copy()
    for index, block in enumerate(blocks):
        function, span = block.function, block.span
        if function is not None:
            can_shift = function.takes_bounds or not block.distance.interior
            function = function.composed(np.ones(function.size), point[span]) if can_shift else None
            if function is None:
                continue
        blocks[index], origin[span] = replace(block, function=function), point[span]
        lower[span] -= point[span]
        upper[span] -= point[span]
        if function is not None and function.takes_bounds:  # rounding may have moved its domain
            least, most = function.bounds()
            lower[span], upper[span] = np.maximum(lower[span], least), np.minimum(upper[span], most)
    b, cost = form.b - form.coupling.matvec(origin[:columns]), form.cost.copy()
    b[form.equalities :] += origin[columns:]
    if form.curving is not None:
        cost[:columns] += form.curving.matvec(origin[:columns])
    centre = np.where(form.quadratic > 0, form.centre - origin, 0.0)
    moved = replace(form, blocks=blocks, b=b, cost=cost, centre=centre, lower=lower, upper=upper)
    return moved, origin
