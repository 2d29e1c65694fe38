"""Reading a problem again, but only the parts of it that rest on data that have changed.

A reading is a series of steps: each variable, the objective, each constraint. A step under which
nothing has changed adds to the model the very objects that it added before, so the compiler can
tell that they are the same. Any other is done anew, with its unchanged affine parts already read.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np

from pmapd_model.cvxpy_bridge import internals as cv
from pmapd_model.cvxpy_bridge.affine import Operand
from pmapd_model.cvxpy_bridge.internals import Node
from pmapd_model.cvxpy_bridge.numeric import Value, as_value
from pmapd_model.cvxpy_bridge.parts import Parts
from pmapd_model.cvxpy_bridge.reader import Reader
from pmapd_model.cvxpy_bridge.sites import Site
from pmapd_model.cvxpy_bridge.tree import HOLD_CONSTRAINTS, Survey, is_kind
from pmapd_model.linear.csr import same_sparse
from pmapd_model.model.expression import Expression

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class _Step:
    before: list[int]
    """The lengths of the parts' fields, which the positions in its result count on."""
    added: list[tuple[str, Any]]
    result: Any


class Journal:
    """What one reading leaves for the next. It keeps nothing of a problem without parameters."""

    def __init__(self, found: Survey) -> None:
        self.found = found
        nodes = found.nodes if found.parameters else ()
        self._leaves = [node for node in nodes if _holds_data(node, found)]
        self._holders = [id(node) for node in nodes if type(node) in HOLD_CONSTRAINTS]
        self._above: tuple[list[int] | None, dict[int, Node]] = None, {}
        self._is_whole = False

    def begin(self, reader: Reader) -> None:
        """Find what has changed, and give the reader what still holds."""
        if not self._leaves:
            return
        if not self._is_whole:  # this is the first reading, or the last one raised an error
            self._data: dict[int, list[Value]] = {}
            self._plain: dict[int, Operand | None] = {}
            """The constants, and the affine expressions in the user's own variables."""
            self._costs: dict[int, Site] = {}
            """The atoms of such expressions that are costs with a proximal step."""
            self._steps: dict[int, _Step] = {}
            self._is_entangled = False
        self._is_first, self._is_whole, self._count = not self._is_whole, False, 0
        changed = [id(leaf) for leaf in self._leaves if self._has_changed(leaf)] + self._holders
        if changed != self._above[0]:
            self._above = changed, self._nodes_above(set(changed))
        self._stale, self._reader = self._above[1], reader
        for key in self._stale:
            self._plain.pop(key, None)
            self._costs.pop(key, None)
        # The copies are read, since the user may go on to overwrite the arrays themselves.
        for leaf in self._leaves:
            if not is_kind(type(leaf), cp.Variable):
                self._plain[id(leaf)] = self._data[id(leaf)][0]
        reader.operands.update(item for item in self._plain.items() if item[1] is not None)
        reader.operands.update(self._costs)
        reader.lifter.sites += self._costs.values()

    def step(self, root: Node, work: Callable[[Node], _Result]) -> _Result:
        """`work(root)`, or else what it did to the reader's parts the last time."""
        if not self._leaves:
            return work(root)
        parts, self._count = self._reader.parts, self._count + 1
        before, last = _lengths(parts), self._steps.get(self._count)
        if last is not None and last.before == before and self._stands(root):
            for name, added in last.added:
                if isinstance(field := getattr(parts, name), list):
                    field += added
                elif isinstance(field, dict):
                    field.update(added)
                else:
                    setattr(parts, name, added)
            return last.result
        result = work(root)
        self._steps[self._count] = _Step(before, _added(parts, before), result)
        return result

    def end(self) -> None:
        """Note what the reader has read. Atoms that no step has used must not be lifted yet."""
        if not self._leaves:
            return
        operands, parts, plain = self._reader.operands, self._reader.parts, self._plain
        own = {id(parts.unknowns[id(variable)].variable) for variable in self.found.variables}

        def is_own(operand: Operand) -> bool:
            leaves = operand.parts if isinstance(operand, Expression) else ()
            return all(id(leaf) in own for leaf, _ in leaves)

        for node in self.found.nodes if self._is_first else self._stale.values():
            operand: Operand = operands.get(id(node))
            below = self.found.below(node)
            if type(node) in HOLD_CONSTRAINTS or not all(id(child) in plain for child in below):
                continue
            if is_own(operand):
                plain[id(node)] = operand
            elif _is_cost(operand, node) and all(map(is_own, operand.operands)):
                self._costs[id(node)] = operand
        self._costs = {key: site for key, site in self._costs.items() if site.lifted is None}
        has_unused = not all(site.in_model for site in self._reader.lifter.sites)
        self._is_entangled |= has_unused or parts.has_ties or bool(self.found.shared)
        self._is_whole = True
        del self._reader

    def _stands(self, root: Node) -> bool:
        """Where steps may share an atom or a new variable, those that hold any are done anew."""
        return id(root) not in self._stale and (id(root) in self._plain or not self._is_entangled)

    def _has_changed(self, leaf: Node) -> bool:
        """A copy is kept, so that a change in place is seen too."""
        if is_kind(type(leaf), cp.Variable):
            given = [bound for bound in leaf.bounds if not isinstance(bound, cp.Expression)]
            values = [as_value(bound, np.shape(bound)) for bound in given]
        else:
            values = [as_value(cv.leaf_value(leaf), leaf.shape)]
        if id(leaf) in self._data and all(map(_same, values, self._data[id(leaf)])):
            return False
        self._data[id(leaf)] = [_copy(value) for value in values]
        return True

    def _nodes_above(self, changed: set[int]) -> dict[int, Node]:
        above: dict[int, Node] = {}
        for node in self.found.nodes:
            if id(node) in changed or any(id(child) in above for child in self.found.below(node)):
                above[id(node)] = node
        return above


def _holds_data(node: Node, found: Survey) -> bool:
    if node.args or id(node) in found.shortcuts or type(node) in HOLD_CONSTRAINTS:
        return False
    return bool(node.bounds) if is_kind(type(node), cp.Variable) else True


def _is_cost(site: Operand, node: Node) -> bool:
    return type(site) is Site and site.node is node and site.is_private and site.cost is not None


def _copy(value: Value) -> Value:
    if type(value) is not np.ndarray:
        return value.copy()
    # A number that is broadcast stays one.
    core = value[tuple(slice(None if stride else 1) for stride in value.strides)]
    return np.array(value) if core.size == value.size else np.broadcast_to(core.copy(), value.shape)


def _same(new: Value, old: Value) -> bool:
    if type(new) is not type(old) or new.shape != old.shape:
        return False
    if type(new) is np.ndarray:
        return not np.count_nonzero(new != old)
    return same_sparse(new, old)


def _lengths(parts: Parts) -> list[int]:
    return [field if type(field) is bool else len(field) for field in vars(parts).values()]


def _added(parts: Parts, before: list[int]) -> list[tuple[str, Any]]:
    added: list[tuple[str, Any]] = []
    for (name, field), old, new in zip(vars(parts).items(), before, _lengths(parts), strict=True):
        if new == old:
            continue
        if isinstance(field, dict):
            added.append((name, [*islice(reversed(field.items()), new - old)][::-1]))
        else:
            added.append((name, field[old:] if isinstance(field, list) else field))
    return added
