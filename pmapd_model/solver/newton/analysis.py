"""Whether the Newton variant can take a form, and what a whole solve would cost.

Costs are modelled nanoseconds, never timings, so the same input takes the same path.
"""

import math
from dataclasses import dataclass

import numpy as np

from pmapd_model.functions.elementwise.base import Elementwise
from pmapd_model.functions.expansion import Expansion, Forms
from pmapd_model.linear.ldl import bordered
from pmapd_model.linear.ldl.bordered import BorderedLDL, Pattern, SparseLDL, ldl
from pmapd_model.linear.ldl.symbolic import MULTIPLY_WORK
from pmapd_model.linear.placement import count_entries
from pmapd_model.runtime.heap import prepare_heap
from pmapd_model.runtime.memory import memory
from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import Block, StandardForm
from pmapd_model.solver.newton.chordal import sparse_counts
from pmapd_model.solver.newton.cones.barriers import barriers_of
from pmapd_model.solver.newton.cones.base import Barrier
from pmapd_model.solver.newton.cones.schur import least_schur_work
from pmapd_model.solver.newton.cones.semidefinite import Semidefinite, semidefinite_work
from pmapd_model.solver.newton.copies import without_copies
from pmapd_model.solver.newton.equilibration import Factors, equilibrate
from pmapd_model.solver.newton.kkt import KKT
from pmapd_model.solver.newton.matrix import dense_part
from pmapd_model.solver.newton.program import SEMIDEFINITE, Program, program_of
from pmapd_model.solver.newton.warm_start import Earlier

# A usual solve takes this many steps, each with so many solves of the KKT system.
_STEPS, _SOLVES = 16, 3
# A step may try one further corrector for each so many solves that it costs, up to a limit.
_CORRECTOR_SHARE, _MOST_CORRECTORS = 3.0, 3
# A step's calls from Python, and its passes for each scalar, row and bound.
_CALLS_WORK, _VECTOR_WORK = 1.5e5, 25.0
# To set an entry of the matrix up; and the least that it, and a node, then cost a step.
_SETUP_WORK, _ENTRY_WORK, _NODE_WORK = 80.0, 9.0, 25.0
# The passes take twice as long from this size on, out of the caches.
_UNCACHED = 8e5
# A solve of more than these nanoseconds makes enough large arrays for page faults to count.
_MANY_ARRAYS = 1.5e7
# A step of fewer nanoseconds has no matrix of an order that BLAS would share among threads.
_TINY_STEP = 3e5
# To set up a place of the dense block.
_PLACE_WORK = 12.0
# A solve may use this share of the memory. It takes so many bytes for each entry of the KKT
# matrix while it is set up, and for each of L with its indices.
_MEMORY_SHARE, _ENTRY_BYTES, _FACTOR_BYTES = 0.5, 80.0, 16.0


@dataclass(eq=False)
class Memory:
    """The order and the layout of a factor, which serve any matrix of the same pattern."""

    pattern: Pattern
    ordering: bordered.Ordering
    factor: SparseLDL | BorderedLDL
    factors: Factors
    earlier: Earlier | None = None

    def fits(self, pattern: Pattern) -> bool:
        """Whether the pattern is the same."""
        old, new = (
            [*p[:6], *((*p.border.matrix.rows[:4], p.border.nodes) if p.border else ())]
            for p in (self.pattern, pattern)
        )
        return len(old) == len(new) and all(map(np.array_equal, old, new))


@dataclass(eq=False)
class Analysis:
    """All that a run needs and that does not depend on its point."""

    program: Program
    factors: Factors
    barriers: list[Barrier]
    kkt: KKT
    ordering: bordered.Ordering
    step_work: float
    correctors: int
    """How many further ones a step may try: each costs a solve, and may spare a factorisation."""
    memory: Memory | None

    def allocate(self, team: Workers) -> Memory:
        """Give the KKT system its factor, and return what a later run can use again."""
        pattern, self.kkt.team = self.kkt.pattern, team
        self.kkt.factor = factor = (
            self.memory.factor if self.memory else ldl(self.ordering, pattern)
        )
        if self.memory and pattern.border and isinstance(factor, BorderedLDL):
            factor.renew(pattern.border)
        return Memory(pattern, self.ordering, factor, self.factors)

    def earlier(self, size: int) -> Earlier | None:
        """The last run's answer, if it has this many entries and the same scaling."""
        memory = self.memory
        if memory is None or memory.earlier is None or memory.earlier.answer.size != size:
            return None
        is_same = all(map(np.array_equal, memory.factors[:2], self.factors[:2]))
        return memory.earlier if is_same else None

    @property
    def blas_work(self) -> float:
        """About that of the longest call of BLAS: a step makes many, and shares a Gram matrix."""
        return (self.step_work - self.ordering.gram_work) / 8

    @property
    def is_tiny(self) -> bool:
        """Whether no call is long enough for any thread, so that BLAS need not be held back."""
        return self.step_work < _TINY_STEP and self.ordering.factor_work < _TINY_STEP / 10

    @property
    def work(self) -> float:
        """That of a usual solve."""
        return _STEPS * self.step_work


def unsupported(form: StandardForm) -> Block | None:
    """The first block whose function has no Newton step."""
    return next((b for b in form.blocks if b.function and not b.function.has_newton_step), None)


def distance_of(form: StandardForm, block: Block) -> str:
    """The name of a block's distance in this variant."""
    function = block.function
    if function is None or isinstance(function, Elementwise):
        is_bounded = np.isfinite([form.lower[block.span], form.upper[block.span]]).any()
        return "reverse_kl" if is_bounded else "euclidean"
    into = Expansion(block.stop)
    if function.has_newton_step:
        function.expand(Forms.of(np.arange(block.start, block.stop)), into)
    if into.cones:
        return "log_det" if into.cones[0].kind in SEMIDEFINITE else "barrier"
    return "reverse_kl" if any(each.function is None for each in into.scalars) else "euclidean"


def _passes_work(size: int) -> float:
    return _CALLS_WORK + _VECTOR_WORK * size * (1 + min(size / _UNCACHED, 1.0))


def least_work(form: StandardForm) -> float:
    """About the work if nothing fills in, found without building; inf if memory is too short."""
    coupling = form.coupling
    entries = coupling.sparse.nnz + (0 if form.hessian is None else form.hessian.nnz / 2)
    step = _passes_work(2 * form.cost.size + form.rows)
    step += _NODE_WORK * sum(coupling.shape)
    room = 0.0
    if coupling.panels:
        dense, rows, columns = dense_part(coupling.panels)
        entries += sum(count_entries(panel) for panel in coupling.panels if panel not in dense)
        filled = sum(map(count_entries, dense))
        places, side = rows.size * columns.size * bool(dense), min(rows.size, columns.size)
        slacks = rows[rows >= form.equalities] + (form.columns - form.equalities)
        squares = np.count_nonzero(form.quadratic[slacks]) * (rows.size >= columns.size)
        gram = bordered.GRAM_WORK * side / 2 * filled / max(places, 1)
        gram *= 1 - (1 - bordered.STEADY_SHARE) * squares / max(rows.size, 1)
        step += filled * (gram + 3 * _SOLVES * bordered.DENSE_WORK)
        step += MULTIPLY_WORK * side**3 / 6 * bool(dense)
        step += _PLACE_WORK * places / _STEPS
        room = 32.0 * places
        if not coupling.is_explicit:
            step += side * coupling.work / _STEPS
    for block in form.blocks:
        function = block.function
        if function is None or isinstance(function, Elementwise):
            continue
        if sparse_counts(form, block) is None:
            order = getattr(function, "order", 0) + getattr(function, "rows", 0)
            order += getattr(function, "columns", 0)
            step += semidefinite_work(function.count, order) if order else 0.0
            step += _complement_work(form, block, order) if order else 0.0
            room += 400.0 * function.count * order**2
    if room + _ENTRY_BYTES * entries > _MEMORY_SHARE * memory():
        return math.inf
    return _SETUP_WORK * entries + _STEPS * (step + _ENTRY_WORK * entries)


def _complement_work(form: StandardForm, block: Block, order: int) -> float:
    """About that of the Schur complements of matrices whose entries are long sums of variables."""
    if block.start < form.columns or not form.coupling.panels:
        return 0.0
    rows, entries, touched = form.rows_of(block), 0.0, np.zeros(form.columns, bool)
    for panel in form.coupling.panels:
        if inside := np.diff(panel.left.indptr[[rows.start, rows.stop]]).item():
            entries += count_entries(panel) * inside / panel.left.nnz
            touched[panel.right.indices] = True
    count, columns = (block.stop - block.start) // block.width, min(touched.sum(), block.width)
    return least_schur_work(count, order, columns, entries)


def analyse(form: StandardForm, budget: float, earlier: object = None) -> Analysis | float:
    """The analysis; or a lower bound on the work if that is over the budget.

    It is inf if memory is too short, or if a function has no Newton step.
    """
    if unsupported(form):
        return math.inf
    if (least := least_work(form)) > budget or least == math.inf:
        return least
    if least > _MANY_ARRAYS:
        prepare_heap()
    program, room = without_copies(program_of(form)), _MEMORY_SHARE * memory()
    factors = equilibrate(program, earlier.factors if isinstance(earlier, Memory) else None)
    barriers = barriers_of(program)
    size = 2 * program.scalars.cost.size + program.rows
    step = _passes_work(size) + sum(barrier.work for barrier in barriers)
    step += sum(30.0 * function.count + 5e4 for function, _ in program.smooth)
    for barrier in barriers:
        if isinstance(barrier, Semidefinite):
            widths = barrier.schur.counts.astype(float)
            room -= _ENTRY_BYTES * (widths @ widths) / 2
            least = max(least, _STEPS * (step + MULTIPLY_WORK * widths.max() ** 3 / 6))
    if room < 0 or least > budget:
        return math.inf if room < 0 else least
    kkt = KKT(program, barriers)
    step += _SOLVES * kkt.product_work
    known = earlier if isinstance(earlier, Memory) and earlier.fits(kkt.pattern) else None
    limits = budget / _STEPS, room / _FACTOR_BYTES
    ordering = known.ordering if known else bordered.order(kkt.pattern, *limits)
    if ordering.plan is None:
        return _STEPS * (step + ordering.factor_work)
    step += ordering.factor_work + _SOLVES * ordering.solve_work
    solve = ordering.solve_work + _VECTOR_WORK * size / 4 + sum(each.work for each in barriers) / 3
    correctors = min(int(step / (_CORRECTOR_SHARE * solve + 1)), _MOST_CORRECTORS)
    return Analysis(program, factors, barriers, kkt, ordering, step, correctors, known)
