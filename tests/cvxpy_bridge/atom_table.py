"""The table in docs/atoms.md. `python -m tests.cvxpy_bridge.atom_table` writes it again."""

from pathlib import Path

import cvxpy as cp

from pmapd_model.cvxpy_bridge.reading import Reading
from tests.cvxpy_bridge.catalogue import NONLINEAR, example

PAGE = Path(__file__).parents[2] / "docs" / "atoms.md"
HEADER = "| atom | in the objective | bounded by a constant |\n| --- | --- | --- |\n"


def _route(problem, without_terms):
    model = Reading(problem).model
    kept = sorted({f"`{term.function.name}`" for term in model.terms if not term.lifted})
    kept += ["sparse quadratic"] * bool(model.quadratics)
    cones = sorted({term.function.name for term in model.terms if term.lifted})
    if not cones and not any(each.lifted for each in model.ranges):
        return ", ".join(kept) or without_terms
    lifted = f"lifted: {', '.join(cones) or 'linear'}"
    return f"{', '.join(kept)}; argument {lifted}" if kept else lifted


def table():
    rows = []
    for name in NONLINEAR:
        atom = example(name)[0]
        convex = atom if atom.is_convex() else -atom
        cost = _route(cp.Problem(cp.Minimize(cp.sum(convex))), "linear")
        bound = _route(cp.Problem(cp.Minimize(0), [convex <= 1]), "bounds")
        rows.append(f"| `{name}` | {cost} | {bound} |\n")
    return HEADER + "".join(rows)


def page():
    """The page as it should be: its own introduction, then the table."""
    return PAGE.read_text().split(HEADER)[0] + table()


if __name__ == "__main__":
    PAGE.write_text(page())
