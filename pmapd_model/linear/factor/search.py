"""Looks for an order in which a sparse factor is cheap, and gives up early if there is none."""

import numpy as np
import scipy.sparse as sp

from pmapd_model.linear.coupling import Coupling
from pmapd_model.linear.factor import cholesky
from pmapd_model.linear.factor.base import MOST_ENTRIES
from pmapd_model.linear.factor.ordering import Elimination, eliminate, least_effort
from pmapd_model.linear.factor.sparse import SparseLDL
from pmapd_model.linear.factor.tree import group_work
from pmapd_model.runtime.arrays import Indices

# Nanoseconds in the ordering: to set up for a node or an entry, and for a unit of its effort.
_SETUP_WORK, _EFFORT_WORK = 20.0, 5.0
# An ordering may take this share of the budget, and reports back after this much effort at most.
_ORDERING_SHARE, _STRIDE = 0.25, 3_000_000
# An ordering usually takes this many times the least effort that the degrees foretell.
_USUAL_EFFORT = 2.0
# With no more than this share of its nodes left, an ordering may overrun by this factor.
_NEARLY_DONE, _OVERRUN = 0.08, 1.5
# An ordering that was begun in vain is begun again only with this many times the budget.
_RETRY = 4.0
# A second order is tried only if the first took less than this share of what an ordering may.
_FIRST_SHARE = 0.5
# Until the tail is known, a group's work may yet shrink to about this share by going to BLAS.
_BEST_CASE = 0.25
# Nodes whose degrees all exceed the others' by this factor are taken to link separate parts.
_LINKING_GAP = 2.5
# Fewer linking nodes than this do no harm in any order, and more are too many for a dense tail.
_LEAST_LINKS, _MOST_LINKS = 20, 6000


def least_budget(entries: float, nodes: int) -> float:
    """The budget below which ordering a matrix with this many entries is not worth starting."""
    return _price(entries, nodes, _USUAL_EFFORT * least_effort(entries, nodes, np.arange(0)))


def _price(entries: float, nodes: int, effort: float) -> float:
    """The budget that allows an ordering this much effort."""
    return (_SETUP_WORK * (entries + nodes) + _EFFORT_WORK * effort) / _ORDERING_SHARE


def plan_sparse(
    coupling: Coupling,
    hessian: sp.csr_array | None,
    budget: float,
    prices: list[float] | None = None,
) -> SparseLDL | None:
    """The better of two orders: by minimum degree alone, and with any linking nodes last.

    Minimum degree takes the rows that link a block-angular model too early, and they fill it in.
    `prices` is as for `plan_factor`.
    """
    A, prices = coupling.to_sparse(), [] if prices is None else prices
    columns, graph, best = A.shape[1], None, None
    counts = np.append(np.bincount(A.indices, minlength=columns), np.diff(A.indptr))
    degrees, entries = counts.copy(), A.nnz
    if hessian is not None:
        degrees[:columns] += np.diff(hessian.indptr) - (hessian.diagonal() != 0)
        entries = int(degrees.sum()) // 2
    links = _linking_nodes(degrees, columns)
    for last in [links, links[:0]] if links.size else [links]:
        price = _price(entries, degrees.size, _usual_effort(counts, columns, last))
        price = max(price, cholesky.factor_work(last.size))
        prices.append(price if price > budget else _RETRY * budget)
        if price > budget:
            continue
        graph = _off_diagonal(A, hessian) if graph is None else graph
        plan, effort = _order(graph, last, columns if hessian is None else 0, budget)
        is_spent = _price(entries, degrees.size, effort) > _FIRST_SHARE * budget
        if plan is not None:
            factor = SparseLDL(coupling, hessian, graph, plan)
            best = factor if best is None or factor.spell_work < best.spell_work else best
            budget = min(budget, 2 * best.spell_work)
        if is_spent:
            break
    return best


def _usual_effort(counts: Indices, columns: int, last: Indices) -> float:
    """The side of the coupling with fewer nodes has the longer lists, and outlasts the other."""
    lasting = counts.copy()
    lasting[last] = 0
    side = min(lasting[:columns], lasting[columns:], key=np.count_nonzero)
    return _USUAL_EFFORT * least_effort(counts[:columns].sum(), counts.size, side)


def _off_diagonal(A: sp.csr_array, hessian: sp.csr_array | None) -> sp.csr_array:
    """`[[P, A'], [A, 0]]` without its diagonal. Stored zeros stay, on both sides."""
    columns, size, top = A.shape[1], sum(A.shape), A.T.tocsr()
    if hessian is None:
        top = sp.csr_array((top.data, top.indices + columns, top.indptr), shape=(columns, size))
    else:
        above = sp.triu(hessian, 1, format="csr")
        top = sp.hstack([above + above.T, top], format="csr")
    starts = np.concatenate([top.indptr, top.nnz + A.indptr[1:]], dtype=np.int32)
    indices = np.concatenate([top.indices, A.indices], dtype=np.int32)
    return sp.csr_array((np.append(top.data, A.data), indices, starts), shape=(size, size))


def _linking_nodes(degrees: Indices, columns: int) -> Indices:
    """Among the columns and among the rows, the most that stand apart by their high degree."""
    found = []
    for first, side in (0, degrees[:columns]), (columns, degrees[columns:]):
        top = np.sort(side)[::-1][: min(_MOST_LINKS, side.size // 3) + 1]
        gaps = np.flatnonzero((top[:-1] >= _LINKING_GAP * top[1:]) & (top[1:] > 0))
        found.append(first + np.flatnonzero(side >= top[gaps[-1]]) if gaps.size else gaps)
    links = np.concatenate(found)
    return links if links.size >= _LEAST_LINKS else links[:0]


def _order(
    graph: sp.csr_array, last: Indices, idle: int, budget: float
) -> tuple[Elimination | None, int]:
    """The order, or None as soon as it or its factor costs too much; and the effort spent."""
    size = graph.shape[0]
    allowance = _ORDERING_SHARE * (budget - _price(graph.nnz / 2, size, 0)) / _EFFORT_WORK
    work, entries, counted = 0.0, 0, 0
    # The first `idle` nodes cost a solve nothing if they go before all their neighbours.
    delays = -((np.arange(size) < idle) & (np.diff(graph.indptr) > 1)).astype(np.int32)
    for plan in eliminate(graph, last, int(min(_STRIDE, allowance / 12 + 1000)), delays):
        widths, lengths = plan.widths[counted:], plan.lengths[counted:]
        work, counted = work + _BEST_CASE * group_work(widths, lengths).sum(), plan.widths.size
        # With its indices and their transposes, an entry of a pattern takes the room of 4 numbers.
        entries += int((widths + 4) @ lengths)
        # The last element is a clique that has yet to be factored.
        clique = plan.left if plan.finished else int(plan.lengths[-1] - plan.widths[-1])
        if work + cholesky.factor_work(clique) > budget or entries + clique**2 > MOST_ENTRIES:
            return None, plan.effort
        # Pivots grow dearer, so the effort for each so far understates that for those left.
        share = plan.left / size
        limit = allowance * (_OVERRUN if share < _NEARLY_DONE else 1 - share)
        if plan.effort > limit and not plan.finished:
            return None, plan.effort
    return plan, plan.effort
