"""The passes in order, from a model to the solver's standard form.

Each pass takes the last one's record and gives its own, which refers back to it.
"""

from dataclasses import dataclass

from pmapd_model.compiler.assemble.assembly import Assembly
from pmapd_model.compiler.assemble.gathering import assemble
from pmapd_model.compiler.choices import Choices
from pmapd_model.compiler.presolve.presolved import Contradiction
from pmapd_model.compiler.presolve.rounds import presolve
from pmapd_model.compiler.reuse import Reuse
from pmapd_model.compiler.split.layout import lay_out
from pmapd_model.compiler.split.placement import place
from pmapd_model.compiler.split.standard_form import Compiled, standard_form
from pmapd_model.model.program import Model
from pmapd_model.solver.settings import Settings


@dataclass(eq=False)
class Infeasible:
    """A model that presolve proved to have no feasible point."""

    assembly: Assembly
    contradiction: Contradiction


def compile_model(
    model: Model, settings: Settings, reuse: Reuse | None = None
) -> Compiled | Infeasible:
    """Run every pass. `reuse` holds what they worked out for an earlier, like model."""
    choices = Choices(model.variables, settings)
    assembly = assemble(model, reuse or Reuse())
    try:
        constraints = presolve(assembly, choices)
        placement = place(constraints)
    except Contradiction as contradiction:
        return Infeasible(assembly, contradiction.with_traceback(None))
    layout = lay_out(placement)
    return standard_form(layout)
