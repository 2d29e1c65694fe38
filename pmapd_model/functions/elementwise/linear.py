"""The step of a block with no function: its linear and quadratic terms are already in v."""

import numpy as np

from pmapd_model.distances.base import Distance
from pmapd_model.distances.euclidean import projection
from pmapd_model.distances.separable import separable
from pmapd_model.functions.base import Step
from pmapd_model.functions.elementwise.newton import Term, newton_step
from pmapd_model.functions.elementwise.numpy_newton import numpy_step
from pmapd_model.functions.tiled import Data, TiledStep
from pmapd_model.runtime.arrays import Array
from pmapd_model.runtime.jit import bound, inline
from pmapd_model.runtime.tiles import place

CLOSED_FORM = projection


@inline
def _formula(
    start: int, count: int, v: Array, tau: Array, weight: Array, x: Array, data: Data, floor: float
) -> None:
    lower, upper = data
    low, high = place(lower, start, count), place(upper, start, count)
    for j in range(np.uint64(count)):
        x[j] = CLOSED_FORM(v[j], weight[j], x[j], lower[low + j], upper[high + j], floor)


def linear_step(
    distance: Distance, lower: Array, upper: Array, floor: float, quick: bool = False
) -> Step:
    """The minimiser of |u - v|^2 / 2 + weight d0(u, x) within the bounds.

    A `quick` step may leave out terms that vanish with the weight.
    """
    distance = separable(distance)
    closed_form = (distance.quick_form_for if quick else distance.closed_form_for)(lower, upper)
    if closed_form is None:
        if distance.derivatives is None:
            return numpy_step(None, distance, lower, upper, floor)
        return newton_step(Term.absent(lower.size), distance, lower, upper, floor)
    return TiledStep(bound(_formula, CLOSED_FORM=closed_form), (lower, upper), floor)
