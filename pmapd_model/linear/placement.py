"""What a panel's sparse factors do to its core, and a panel's entries."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from pmapd_model.linear.csr import csr, lengths
from pmapd_model.linear.panel import Kronecker, Panel
from pmapd_model.runtime.arrays import Array

# An operator is read this many entries at a time, so that a sparse one is never held dense.
_READ_ENTRIES = 1_000_000
# The product with a core of more entries than this takes longer than the calls around it.
_LARGEST_STACKED = 50_000


def scaled_run(factor: sp.csr_array | sp.csc_array) -> tuple[slice, Array | None] | None:
    """`(span, weights)` if `factor @ x` is `weights * x[span]`; weights of 1 are given as None."""
    size = factor.shape[0]
    if factor.nnz != size or size == 0:
        return None
    rows = factor.tocsr()
    first, count = int(rows.indices[0]), np.arange(size)
    if (rows.indptr[:-1] != count).any() or (rows.indices != first + count).any():
        return None
    return slice(first, first + size), None if (rows.data == 1).all() else rows.data.astype(float)


def trimmed(panel: Panel) -> Panel:
    """The same matrix, on a copy of the part of a dense core that it uses if that is under half."""
    left, core, right = panel.left, panel.core, panel.right
    if not isinstance(core, np.ndarray):
        return panel
    rows = np.bincount(left.indices).nonzero()[0]
    columns = lengths(right).nonzero()[0]
    if 2 * rows.size * columns.size >= core.size:
        return panel
    # Taking along one axis at a time is several times quicker than indexing both.
    flipped = core.flags.f_contiguous
    part, (slow, fast) = (core.T, (columns, rows)) if flipped else (core, (rows, columns))
    part = part if slow.size == part.shape[0] else part.take(slow, axis=0)
    part = part if fast.size == part.shape[1] else part.take(fast, axis=1)
    return Panel(left[:, rows], part.T if flipped else part, right[columns])


def stacked(panels: Sequence[Panel]) -> list[Panel]:
    """The same sum, with the small cores that multiply the same vector as one taller core."""
    families: dict[object, list[Panel]] = {}
    for panel in panels:
        core, right = panel.core, panel.right
        core = Kronecker(core, 1, 1) if isinstance(core, np.ndarray) else core
        key: object = panel
        if isinstance(core, Kronecker) and core.matrix.size < _LARGEST_STACKED:
            entries = right.data, right.indices, right.indptr
            key = core.before, core.after, *(each.tobytes() for each in entries)
        families.setdefault(key, []).append(panel)
    return [each[0] if len(each) == 1 else _stack(each) for each in families.values()]


def _stack(panels: list[Panel]) -> Panel:
    cores = [p.core if isinstance(p.core, Kronecker) else Kronecker(p.core, 1, 1) for p in panels]
    matrix, before, after = np.vstack([c.matrix for c in cores]), cores[0].before, cores[0].after
    places, first = np.arange(after * len(matrix) * before).reshape(after, -1, before), 0
    order = []
    for core in cores:
        order.append(places[:, first : (first := first + len(core.matrix))].ravel())
    left = sp.hstack([panel.left for panel in panels], format="csr")
    left = csr(left.data, np.concatenate(order)[left.indices], left.indptr, left.shape)
    whole = matrix if before == after == 1 else Kronecker(matrix, before, after)
    return Panel(left, whole, panels[0].right)


def count_entries(panel: Panel) -> float:
    """How many entries the panel has: exact if its factors only select and weight."""
    core = panel.core
    copies = core.before * core.after if isinstance(core, Kronecker) else 1
    return panel.left.nnz * panel.right.nnz / max(copies, 1)


def panel_entries(panel: Panel) -> sp.csr_array:
    """The panel as a sparse matrix."""
    core = panel.core
    if isinstance(core, Kronecker):
        slab = sp.kron(sp.csr_array(core.matrix), sp.eye_array(core.before), format="coo")
        entries = sp.kron(sp.eye_array(core.after), slab, format="csr")
    elif isinstance(core, LinearOperator):
        entries = _operator_entries(core)
    else:
        entries = sp.csr_array(core)
    return sp.csr_array(panel.left @ entries @ panel.right)


def _operator_entries(operator: LinearOperator) -> sp.csr_array:
    rows, columns = operator.shape
    by_row = rows < columns
    multiply = operator.rmatvec if by_row else operator.matvec
    count, step = min(rows, columns), max(1, _READ_ENTRIES // max(rows, columns))
    parts = []
    for start in range(0, count, step):
        units = np.eye(min(step, count - start), count, start)
        parts.append(sp.csr_array(np.array([np.array(multiply(unit), float) for unit in units])))
    entries = sp.vstack(parts, format="csr")
    return sp.csr_array(entries if by_row else entries.T)
