"""The first pass: a model's arguments, limits, bounds and terms, gathered into an assembly."""

import math
from collections.abc import Hashable

import numpy as np

from pmapd_model.compiler.assemble.assembly import Assembly, Piece
from pmapd_model.compiler.assemble.capacity import require_room
from pmapd_model.compiler.assemble.quadratics import add_quadratics
from pmapd_model.compiler.assemble.round_off import drop_round_off, without_tails
from pmapd_model.compiler.assemble.stacking import Stack
from pmapd_model.compiler.indexing import every, some, span_of, spread, starts_of
from pmapd_model.compiler.reuse import Reuse
from pmapd_model.distances.domains import Simplex
from pmapd_model.functions.grouped.simplex_set import SimplexSet
from pmapd_model.model.expression import Variable
from pmapd_model.model.program import Model, Term
from pmapd_model.runtime.arrays import Array, Indices

# Up to this many terms of a family keep their own names, unless the model has more than twice as
# many in all. Each block costs a call per iteration.
_FEW_TERMS = 4


def assemble(model: Model, reuse: Reuse) -> Assembly:
    """Stack a model's arguments."""
    arguments = [term.argument for term in model.terms] + model.guards
    arguments += [quadratic.argument for quadratic in model.quadratics]
    arguments += [constraint.argument for constraint in model.ranges]
    row_starts = starts_of([argument.size for argument in arguments])
    column_starts = starts_of([variable.size for variable in model.variables])
    rows, columns = int(row_starts[-1]), int(column_starts[-1])
    require_room(rows + columns)

    first_column = dict(zip(map(id, model.variables), column_starts.tolist(), strict=False))
    parts = [argument.parts for argument in arguments]
    matrix = reuse.result(
        "matrix",
        parts + model.variables,
        [row_starts],
        lambda: without_tails(Stack(parts, row_starts.tolist(), first_column, columns).matrix()),
    )
    assembly = Assembly(
        model,
        reuse,
        matrix,
        spread([argument.shift for argument in arguments], row_starts),
        np.full(rows, -np.inf),
        np.full(rows, np.inf),
        row_starts,
        column_starts,
        Stack([model.linear.parts], [0, 1], first_column, columns).row_vector(),
        model.linear.offset.item(),
        *_declared_bounds(model.variables, column_starts),
        reuse.result("pieces", [*model.terms], [], lambda: _pieces(model.terms, row_starts)),
        np.empty(0, dtype=np.intp),
    )
    _set_limits(assembly)
    _require_finite(assembly)
    drop_round_off(assembly)
    if model.quadratics:
        add_quadratics(assembly)
    return assembly


def _declared_bounds(variables: list[Variable], starts: Indices) -> tuple[Array, Array]:
    lower: list[Array] = []
    upper: list[Array] = []
    for variable in variables:
        least, most = variable.domain.lower, variable.domain.upper
        if least.shape not in ((), (variable.size,)) or most.shape not in ((), (variable.size,)):
            least, most = variable.domain.bounds(variable.shape)
        lower.append(least)
        upper.append(most)
    return spread(lower, starts), spread(upper, starts)


def _pieces(terms: list[Term], starts: Indices) -> list[Piece]:
    """The terms, with those of a numerous family joined, so that later passes do not loop."""
    families: dict[Hashable, list[int]] = {}
    for number, term in enumerate(terms):
        if term.function.size and not _repeats_domain(term):
            family = term.function.family if len(terms) > _FEW_TERMS else None
            key = (None, number) if family is None else (type(term.function), family)
            families.setdefault(key, []).append(number)
    pieces: list[Piece] = []
    for numbers in families.values():
        if len(numbers) <= (_FEW_TERMS if len(terms) <= 2 * _FEW_TERMS else 1):
            pieces += [Piece(terms[k].function, np.arange(*starts[k : k + 2])) for k in numbers]
            continue
        functions = [terms[number].function for number in numbers]
        first, stop = starts[numbers], starts[1:][numbers]
        ends = (stop - first).cumsum()
        rows = np.arange(ends[-1]) + (stop - ends).repeat(stop - first)
        pieces.append(Piece(type(functions[0]).joined(functions), rows))
    return pieces


def _repeats_domain(term: Term) -> bool:
    """A variable declared on the simplex gets its block from its domain."""
    whole = type(term.function) is SimplexSet and term.function.count == 1
    return whole and isinstance(getattr(term.argument, "domain", None), Simplex)


def _set_limits(assembly: Assembly) -> None:
    lower, upper, model = assembly.row_lower, assembly.row_upper, assembly.model
    for piece in assembly.pieces:
        if piece.function.takes_bounds:
            rows = span_of(piece.rows)
            lower[rows], upper[rows] = piece.function.bounds()
    lower[assembly.row_starts[len(model.terms)] : assembly.first_explicit] = 0.0
    starts, offset = assembly.row_starts[assembly.first_range :], assembly.offset
    spread([constraint.lower for constraint in model.ranges], starts, lower)
    spread([constraint.upper for constraint in model.ranges], starts, upper)
    if not some(offset):
        return
    if every(np.isfinite(offset)):
        lower -= offset
        upper -= offset
        return
    # A side of a constraint may be infinite, and then the offset is: it only moves the limits.
    with np.errstate(invalid="ignore"):
        np.subtract(lower, offset, out=lower, where=lower != -np.inf)
        np.subtract(upper, offset, out=upper, where=upper != np.inf)
    constraining = offset[starts[0] :]
    constraining[np.isinf(constraining)] = 0.0


def _require_finite(assembly: Assembly) -> None:
    """Products of finite data can overflow, which no front end sees."""
    sparse = assembly.matrix.sparse
    bad = ~np.isfinite(assembly.offset)
    bad |= np.isnan(assembly.row_lower)
    bad |= np.isnan(assembly.row_upper)
    if not every(finite := np.isfinite(sparse.data)):
        bad[sparse.indptr.searchsorted(finite.argmin(), side="right") - 1] = True
    if some(bad):
        raise ValueError(f"NaN or inf in the data of {assembly.label_of(int(bad.argmax()))}.")
    if not (every(np.isfinite(assembly.cost)) and math.isfinite(assembly.constant)):
        raise ValueError("NaN or inf in the data of the objective's linear part.")
