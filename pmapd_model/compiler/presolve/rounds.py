"""The second pass: the reductions in order, repeated while they fix columns."""

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.choices import Choices
from pmapd_model.compiler.presolve.crossed_limits import close_crossed_limits
from pmapd_model.compiler.presolve.empty_rows import drop_empty_rows
from pmapd_model.compiler.presolve.forcing_rows import RowActivity
from pmapd_model.compiler.presolve.noise import noise_in_limits
from pmapd_model.compiler.presolve.parallel_rows import Constraints, merge_parallel_rows
from pmapd_model.compiler.presolve.presolved import Contradiction, Presolved
from pmapd_model.compiler.presolve.reserving import reserve_columns
from pmapd_model.compiler.presolve.simplices import find_simplices
from pmapd_model.compiler.presolve.singleton_rows import fold_singleton_rows

# A chain of equalities gives up one entry a round, at the price of a few iterations each.
_MOST_ROUNDS = 12


def presolve(assembly: Assembly, choices: Choices) -> Constraints:
    """Reduce an assembly, or raise a `Contradiction` that noise in the data does not explain."""
    with np.errstate(invalid="ignore", over="ignore"):
        try:
            return _reduce(Presolved(assembly, choices))
        except Contradiction:
            noise = noise_in_limits(assembly)
            if not any(each.any() for each in noise):
                raise
        return _reduce(Presolved(assembly, choices, noise))


def _reduce(presolved: Presolved) -> Constraints:
    """The paper's variant only has its inequalities on single entries turned into bounds."""
    reserve_columns(presolved)
    close_crossed_limits(presolved)
    activity = RowActivity(presolved)
    for _ in range(_MOST_ROUNDS):
        fixed = fold_singleton_rows(presolved) and presolved.substitute_fixed()
        if presolved.choices.as_written:
            break
        fixed |= activity.apply() and presolved.substitute_fixed()
        if not fixed:
            break
    drop_empty_rows(presolved)
    find_simplices(presolved)
    return merge_parallel_rows(presolved)
