"""Columns that presolve must leave unbounded, so that a function of whole groups can stay on them.

Such a function takes no bounds. A few fixed or bounded entries cost fewer rows as constraints
than the function would as a copy of all its entries.
"""

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.presolve.reductions import Presolve
from pmapd_model.compiler.split.choices import Choices
from pmapd_model.distances.domains import PSDCone, Simplex
from pmapd_model.runtime.arrays import Mask

# With more of its entries bounded, the copy costs little more, and the variable keeps its domain.
_MOST_BOUNDED = 0.5


def reserved_columns(assembly: Assembly, presolve: Presolve, choices: Choices) -> Mask:
    """By column: its variable's domain is a set, or a group function is better off on it."""
    variables = assembly.model.variables
    reserved = assembly.by_column([isinstance(v.domain, Simplex | PSDCone) for v in variables])
    pieces = [
        piece
        for piece in assembly.pieces
        if not piece.function.takes_bounds and (presolve.counts[piece.rows] == 1).any()
    ]
    if not pieces:
        return reserved

    limited = np.flatnonzero(presolve.active & (presolve.counts == 1))
    touched = assembly.matrix.lone_entries(limited, presolve.live)[0]
    bounded = np.zeros(reserved.size, dtype=bool)
    bounded[touched[assembly.row_lower[limited] < assembly.row_upper[limited]]] = True
    needs_bounds = np.isfinite(assembly.lower) | np.isfinite(assembly.upper)
    needs_bounds |= assembly.by_column(choices.has_interior()) & bounded
    needs_bounds[touched[limited < assembly.first_explicit]] = True

    for piece in pieces:
        rows = piece.rows[assembly.by_term(presolve.counts[piece.rows] == 1, piece.rows)]
        columns, scale = assembly.matrix.lone_entries(rows, presolve.live)
        groups = scale.reshape(-1, piece.function.width)
        level = np.isclose(groups, groups[:, :1], atol=0.0).ravel()
        terms = assembly.sources_of(rows)
        share = np.bincount(terms, bounded[columns])[terms] / np.bincount(terms)[terms]
        suits = level & ~needs_bounds[columns] & (share <= _MOST_BOUNDED)
        reserved[columns[assembly.by_term(suits, rows)]] = True
    return reserved
