"""The one rule for what a constraint's violation is relative to."""

from typing import Any

import numpy as np


def violation_scale(constant: Any, sides: Any, variables: Any) -> Any:
    """The largest entry of its sides, and also of its variables unless a side is a nonzero number.

    Each argument is a largest size, for one constraint or for many: of the constant side (0 if
    there is none), of both sides, and of the variables or terms. Sides of variables alone may
    both vanish at the optimum, and then say nothing of the constraint's units.
    """
    return np.maximum(sides, np.where(constant > 0, constant, variables))
