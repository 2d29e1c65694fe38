"""Chooses the cheapest factorisation by predicted cost."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from pmapd_model.linear.coupling import Coupling, with_panels
from pmapd_model.linear.factor.base import MOST_ENTRIES, Factor
from pmapd_model.linear.factor.blocks import copied_entries
from pmapd_model.linear.factor.dense import ColumnCholesky, RowCholesky, plan_gram
from pmapd_model.linear.factor.diagonal import Division, has_orthogonal_rows
from pmapd_model.linear.factor.search import least_budget, plan_sparse
from pmapd_model.linear.factor.small import SmallLDL, is_small
from pmapd_model.linear.panel import Panel
from pmapd_model.linear.placement import count_entries
from pmapd_model.runtime.arrays import Mask

# Nanoseconds to write out one entry of a panel as a sparse one.
_EXPAND_WORK = 40.0
# Writing out operators and Kronecker products may take this share of the budget.
_EXPAND_SHARE = 0.5
# An expanded entry passes through several copies, so fewer of them fit in memory.
_MOST_EXPANDED = MOST_ENTRIES / 8
# QDLDL is considered only up to this many entries, and the large sparse method only if no other
# gets from one update to the next in this many nanoseconds: it has kernels to compile.
_FEW_ENTRIES, _QUICK_SPELL = 100_000, 2e6
# A factor may serve no more updates than this before screening changes the problem.
_FEW_UPDATES = 4
# Even without fill, a sparse method takes these nanoseconds for a spell, and these for each entry.
_LEAST_SPARSE_SPELL, _SPELL_ENTRY_WORK = 3e5, 50.0
# The columns' side divides by D + R, so each row without a slack costs it accuracy. It must be
# this much cheaper to be chosen when all rows are such.
_EQUALITY_PENALTY = 2.0


def plan_factor(
    coupling: Coupling,
    hessian: sp.csr_array | None,
    has_slack: Mask,
    budget: float,
    prices: list[float] | None = None,
) -> Factor | None:
    """The cheapest method, not yet factored; None if that would take over `budget` nanoseconds.

    Planning takes a fraction of the budget. `has_slack` marks the rows on which D is positive.
    After None, no budget below the least that was appended to `prices` is worth another try.
    """
    prices = [] if prices is None else prices
    expanded = _expanded(coupling, budget, prices)
    if expanded is None:
        return None
    compact, coupling = coupling, expanded
    if hessian is None and has_orthogonal_rows(coupling):
        division = Division(coupling)
        prices.append(division.update_work)
        return division if division.update_work <= budget else None
    if hessian is not None:
        hessian = sp.csr_array(hessian, dtype=float, copy=not hessian.has_canonical_format)
        hessian.sum_duplicates()

    def cost(factor: Factor) -> float:
        if isinstance(factor, ColumnCholesky) and has_slack.size:
            return factor.spell_work * _EQUALITY_PENALTY ** (1 - float(has_slack.mean()))
        return factor.spell_work

    found = list(_dense_methods(coupling, compact, hessian, budget, prices))
    rival = min((cost(f) for f in found if f.update_work <= budget), default=np.inf)
    if sparse := _sparse_method(coupling, hessian, budget, rival, prices):
        found.append(sparse)
    prices += [factor.update_work for factor in found]
    return min((f for f in found if f.update_work <= budget), key=cost, default=None)


def _dense_methods(
    coupling: Coupling,
    compact: Coupling,
    hessian: sp.csr_array | None,
    budget: float,
    prices: list[float],
) -> Iterator[Factor]:
    """`compact` is the coupling before it was written out."""
    panels = list(coupling.panels)
    if sum(copied_entries(panel) for panel in panels) > MOST_ENTRIES:
        return
    if hessian is None and (layout := plan_gram(coupling.sparse, panels, None, budget, prices)):
        by_rows = RowCholesky(coupling, layout)
        yield by_rows
        if by_rows.solve_work < coupling.work and coupling.shape[0] <= coupling.shape[1]:
            return
        budget = min(budget, by_rows.spell_work)
    flipped = [Panel(panel.right.T, np.asarray(panel.core).T, panel.left.T) for panel in panels]
    if layout := plan_gram(coupling.sparse.T, flipped, hessian, budget, prices):
        yield ColumnCholesky(coupling, hessian, layout, compact)


def _sparse_method(
    coupling: Coupling,
    hessian: sp.csr_array | None,
    budget: float,
    rival: float,
    prices: list[float],
) -> Factor | None:
    """A sparse method, if one might beat the rival's cost from one update to the next."""
    nodes = sum(coupling.shape)
    entries = coupling.sparse.nnz + sum(count_entries(panel) for panel in coupling.panels)
    entries += 0 if hessian is None else hessian.nnz / 2
    # The ordering is paid for once, and the method that it might replace at every update.
    limit = min(budget, _FEW_UPDATES * rival)
    if not nodes or entries > _MOST_EXPANDED:
        return None
    if limit < (price := least_budget(entries, nodes)):
        prices.append(price)
        return None
    if rival < _LEAST_SPARSE_SPELL + _SPELL_ENTRY_WORK * (entries + nodes):
        return None
    if entries <= _FEW_ENTRIES and is_small(coupling, hessian):
        return SmallLDL(coupling, hessian)
    return plan_sparse(coupling, hessian, limit, prices) if rival > _QUICK_SPELL else None


def _expanded(coupling: Coupling, budget: float, prices: list[float]) -> Coupling | None:
    """The same matrix with only dense cores, or None if writing out the others costs too much."""
    others = [panel for panel in coupling.panels if not isinstance(panel.core, np.ndarray)]
    if not others:
        return coupling
    entries = sum(count_entries(panel) for panel in others)
    calls = sum(min(p.core.shape) for p in others if isinstance(p.core, LinearOperator))
    work = _EXPAND_WORK * entries + calls * coupling.work / 2
    if entries > _MOST_EXPANDED:
        return None
    if work > _EXPAND_SHARE * budget:
        prices.append(work / _EXPAND_SHARE)
        return None
    dense = [panel for panel in coupling.panels if isinstance(panel.core, np.ndarray)]
    return Coupling(with_panels(coupling.sparse, others), dense)
