"""Walks over CVXPY's trees that do not recurse, and one survey of a whole problem."""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, reduce
from math import prod
from operator import or_

import cvxpy as cp

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.identities import simplified
from pmapd_model.cvxpy_bridge.internals import Node

CONSTANT, AFFINE, CONVEX, CONCAVE, UNKNOWN = 0b000, 0b001, 0b011, 0b101, 0b111
"""What the survey can tell without CVXPY's slow rules. A sum has the bits of all its terms."""

_NEGATED = {CONSTANT: CONSTANT, AFFINE: AFFINE, CONVEX: CONCAVE, CONCAVE: CONVEX, UNKNOWN: UNKNOWN}
_INCREASING = frozenset(
    [
        *(cv.AddExpression, cv.Sum, cv.Trace, cv.index, cv.special_index, cv.Promote),
        *(cp.broadcast_to, cp.reshape, cp.transpose, cv.diag_mat, cv.diag_vec),
        *(cv.Hstack, cv.Vstack, cv.Concatenate),
    ]
)
_LINEAR = frozenset([cp.conj, cv.Equality, cp.Zero, cp.NonNeg, cp.NonPos])
HOLD_CONSTRAINTS = (cv.indicator, cv.PartialProblem, cv.SuppFuncAtom, cp.perspective)
"""CVXPY's value of these calls a solver or changes variables, so they are never folded."""
_PRODUCTS = (cv.MulExpression, cp.multiply, cv.DivExpression)


def postorder(
    roots: Iterable[Node], children: Callable[[Node], Sequence[Node]], done: Container[int]
) -> Iterator[Node]:
    """Each node after its children, leaving out those whose `id` is in `done`.

    The caller adds each node to `done` before it asks for the next.
    """
    for root in roots:
        if id(root) in done:
            continue
        stack = [(root, iter(children(root)))]
        while stack:
            for child in stack[-1][1]:
                if id(child) not in done:
                    if below := children(child):
                        stack.append((child, iter(below)))
                        break
                    yield child
            else:
                yield stack.pop()[0]


is_kind: Callable[[type, type], bool] = cache(issubclass)
"""`issubclass`, which is slow on CVXPY's abstract classes."""


def _bound_expressions(variable: Node) -> list[Node]:
    return [bound for bound in variable.bounds or () if isinstance(bound, cp.Expression)]


_HIDDEN: dict[type, Callable[[Node], list[Node]]] = {
    cp.Variable: _bound_expressions,
    cp.huber: lambda node: [*node.args, node.M],
    cv.Power: lambda node: [*node.args, node.p],
    cv.PowerApprox: lambda node: [*node.args, node.p],
    cp.perspective: lambda node: [*node.args, node.f],
    cp.PowCone3D: lambda node: [*node.args, node.alpha],
    cv.PowCone3DApprox: lambda node: [*node.args, node.alpha],
    cp.PowConeND: lambda node: [*node.args, node.alpha],
    cv.PartialProblem: lambda node: [node.args[0].objective.expr, *node.args[0].constraints],
}


def _everything_below(node: Node) -> Sequence[Node]:
    hidden = _HIDDEN.get(type(node))
    return node.args if hidden is None else hidden(node)


@dataclass(eq=False)
class Survey:
    """What a problem holds. None of it depends on the values of its parameters."""

    nodes: list[Node] = field(default_factory=list)
    """Every expression and constraint, each after its children."""
    variables: list[Node] = field(default_factory=list)
    """One for each of CVXPY's ids, as with the `parameters`."""
    parameters: list[Node] = field(default_factory=list)
    copies: list[Node] = field(default_factory=list)
    """The other leaves with those ids. A piece that is pickled by itself gets its own."""
    shortcuts: dict[int, Node] = field(default_factory=dict)
    """What to read in place of a node, by `id`. It is the node's one child."""
    nonlinear: list[Node] = field(default_factory=list)
    """The constraints that are not plainly linear."""
    unproved: list[Node] = field(default_factory=list)
    """The constraints, and the objective, that may break the DCP rules."""
    shared: set[int] = field(default_factory=set)
    """The `id` of each atom whose value is used in several places."""
    depth: int = 0
    is_complex: bool = False
    largest: Node = None
    """The largest expression that is not constant."""

    def below(self, node: Node) -> Sequence[Node]:
        """The node's children."""
        shortcut = self.shortcuts.get(id(node))
        return _everything_below(node) if shortcut is None else (shortcut,)

    def used_once(self) -> set[int]:
        """The `id` of each node that is below exactly one other, once."""
        uses = Counter(id(child) for node in self.nodes for child in self.below(node))
        return {key for key, count in uses.items() if count == 1}


def survey(problem: cp.Problem, originals: Sequence[Node] = (), as_convex: bool = True) -> Survey:
    """Walk the problem once. Of leaves with one id, the first counts, or one of the `originals`.

    Unless it is to be read `as_convex`, it gets no shortcuts and no curvatures.
    """
    found, leaves = Survey(), {(type(leaf), leaf.id): leaf for leaf in originals}

    def children(node: Node) -> Sequence[Node]:
        if node.args:
            if type(node) is cv.QuadForm:
                cv.note_definiteness(node.args[1])
            shortcut = simplified(node) if as_convex else None
        elif type(node) is not cp.Constant and is_kind(type(node), cp.Variable | cp.Parameter):
            shortcut = _original(node, leaves.setdefault((type(node), node.id), node))
        else:
            return ()
        if shortcut is None:
            return _everything_below(node)
        found.shortcuts[id(node)] = shortcut
        return (shortcut,)

    curvatures: dict[int, int] = {}
    heights: dict[int, int] = {}
    used, reused, largest = set(), [], -1
    for node in postorder([problem.objective.expr, *problem.constraints], children, heights):
        kind, key = type(node), id(node)
        is_shortcut, below, height = key in found.shortcuts, [], 0
        for child in map(id, found.below(node)):
            below.append(curvatures[child])
            height = heights[child] if heights[child] > height else height
        curvature = reduce(or_, below, CONSTANT)
        if curvature > AFFINE:
            for child in found.below(node):
                reused += [child] * (id(child) in used)
                used.add(id(child))
        if not node.args and kind is not cv.indicator:
            found.is_complex |= bool(node.is_complex())
            if is_shortcut:
                found.copies.append(node)
            elif is_kind(kind, cp.Variable):
                found.variables.append(node)
                curvature = AFFINE
            elif is_kind(kind, cp.Parameter):
                found.parameters.append(node)
        elif is_shortcut:
            curvature = curvature if kind is cv.MulExpression or not curvature else UNKNOWN
        elif curvature and kind not in _INCREASING:
            curvature = _curvature(node, below, curvature) if as_convex else UNKNOWN
        if is_kind(kind, cp.Constraint):
            if curvature > AFFINE:
                found.nonlinear.append(node)
            if curvature == UNKNOWN:
                found.unproved.append(node)
        elif curvature and (size := prod(node.shape)) > largest:
            largest, found.largest = size, node
        curvatures[key], heights[key] = curvature, height + 1
        found.nodes.append(node)
    found.depth = max(heights.values())
    allowed = CONCAVE if isinstance(problem.objective, cp.Maximize) else CONVEX
    if curvatures[id(problem.objective.expr)] | allowed != allowed:
        found.unproved.insert(0, problem.objective)
    while reused:
        node = reused.pop()
        if id(node) not in found.shared and curvatures[id(node)] > AFFINE:
            found.shared.add(id(node))
            if id(node) in found.shortcuts or is_kind(type(node), cv.AffAtom):
                reused += found.below(node)
    return found


def _curvature(node: Node, below: list[int], joint: int) -> int:
    """From its children's, each and together. A constraint that follows the rules is convex."""
    kind = type(node)
    if kind is cv.NegExpression:
        return _NEGATED[joint]
    if kind is cv.Inequality:
        excess = below[0] | _NEGATED[below[1]]
        return UNKNOWN if excess == CONCAVE else excess
    if kind in _PRODUCTS:
        if below[1] and (below[0] or kind is cv.DivExpression):
            return UNKNOWN
        factor = node.args[bool(below[0])]
        if joint in (AFFINE, UNKNOWN) or factor.is_nonneg():
            return joint
        return _NEGATED[joint] if factor.is_nonpos() else UNKNOWN
    if joint != AFFINE or kind in HOLD_CONSTRAINTS:
        return UNKNOWN
    if kind in _LINEAR:
        return AFFINE
    if is_kind(kind, cp.Constraint):
        return CONVEX if kind in (cp.SOC, cp.PSD, cp.ExpCone) else UNKNOWN
    return CONVEX if node.is_atom_convex() else CONCAVE if node.is_atom_concave() else UNKNOWN


def _original(leaf: Node, first: Node) -> Node | None:
    """The first leaf with the same id, if this is a copy of it."""
    if first is leaf:
        return None
    if first.shape != leaf.shape:
        raise ValueError(
            f"{first.name()} of shape {first.shape} and {leaf.name()} of shape {leaf.shape} have "
            "the same CVXPY id, as when two processes made them. Make them in one process."
        )
    return first
