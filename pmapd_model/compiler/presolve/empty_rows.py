"""Rows with no live entry, which hold or fail whatever the point. Their multipliers are zero."""

from pmapd_model.compiler.indexing import places_of, some
from pmapd_model.compiler.presolve.bound_propagation import ROUNDING
from pmapd_model.compiler.presolve.presolved import Contradiction, Presolved


def drop_empty_rows(presolved: Presolved) -> None:
    """Check them, and take them out."""
    if (rows := places_of(presolved.active & (presolved.counts == 0))).size:
        lower, upper, cancelled = presolved.limits_of(rows)
        for excess, side in ((-upper, 1.0), (lower, -1.0)):
            if some(broken := excess > ROUNDING * cancelled):
                raise Contradiction.of_row(presolved, rows[broken.argmax()], side)
        presolved.active[rows] = False
