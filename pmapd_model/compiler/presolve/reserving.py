"""Columns that presolve must leave unbounded, so that a function of whole groups can stay on them.

Such a function takes no bounds. A few fixed or bounded entries cost fewer rows as constraints
than the function would as a copy of all its entries.
"""

import numpy as np

from pmapd_model.compiler.indexing import places_of, some
from pmapd_model.compiler.presolve.presolved import Presolved
from pmapd_model.distances.domains import PSDCone, Simplex

# With more of its entries bounded, the copy costs little more, and the variable keeps its domain.
_MOST_BOUNDED = 0.5
# A function stays only on columns that its group scales alike; `composed` has the last word.
_SAME_SCALE = 1e-5


def reserve_columns(presolved: Presolved) -> None:
    """Those whose variable's domain is a set, or on which a group function is better off."""
    assembly, reserved = presolved.assembly, presolved.reserved
    is_set = [isinstance(each.domain, (Simplex, PSDCone)) for each in assembly.model.variables]
    if any(is_set):
        reserved |= assembly.by_column(is_set)
    pieces = [piece for piece in assembly.pieces if not piece.function.takes_bounds]
    if not (pieces and some(presolved.active)):
        return
    single = presolved.counts == 1
    pieces = [piece for piece in pieces if some(single[piece.rows])]
    if not pieces:
        return

    limited = places_of(presolved.active & single)
    touched = presolved.lone_entries(limited)[0]
    bounded = np.zeros(reserved.size, dtype=bool)
    bounded[touched[assembly.row_lower[limited] < assembly.row_upper[limited]]] = True
    needs_bounds = np.isfinite(assembly.lower) | np.isfinite(assembly.upper)
    if presolved.choices.any_named:
        needs_bounds |= assembly.by_column(presolved.choices.has_interior()) & bounded
    needs_bounds[touched[limited < assembly.first_explicit]] = True

    for piece in pieces:
        rows = piece.rows[assembly.by_term(single[piece.rows], piece.rows)]
        if not rows.size:
            continue
        columns, scale = presolved.lone_entries(rows)
        groups = scale.reshape(-1, piece.function.width)
        suits = (abs(groups - groups[:, :1]) <= _SAME_SCALE * abs(groups[:, :1])).ravel()
        suits &= ~needs_bounds[columns]
        if some(has_bound := bounded[columns]):
            terms = assembly.sources_of(rows)
            suits &= (np.bincount(terms, has_bound) <= _MOST_BOUNDED * np.bincount(terms))[terms]
        reserved[columns[assembly.by_term(suits, rows)]] = True
