"""Readers for the formats of SDPLIB (SDPA's) and of CBLIB (the Conic Benchmark Format)."""

import gzip
import re
from collections import defaultdict
from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from examples.benchmarks.public import between

LINEAR = {"F": (-np.inf, np.inf), "L+": (0.0, np.inf), "L-": (-np.inf, 0.0), "L=": (0.0, 0.0)}


def lines_of(path: Path, comments: str) -> list[str]:
    """The lines of a plain or gzipped file that are neither blank nor comments."""
    raw = path.read_bytes()
    text = (gzip.decompress(raw) if path.suffix == ".gz" else raw).decode()
    return [line for line in map(str.strip, text.splitlines()) if line and line[0] not in comments]


def symmetric(entries: np.ndarray, side: int, columns: int) -> sp.csr_array:
    """From rows (column, i, j, value) of one triangle, a flattened symmetric matrix per column."""
    mirrored = entries[entries[:, 1] != entries[:, 2]][:, [0, 2, 1, 3]]
    *indices, values = np.vstack([entries, mirrored]).T
    column, i, j = np.array(indices, dtype=int)
    return sp.csr_array((values, (i * side + j, column)), shape=(side * side, columns))


def sdpa_blocks(path: Path) -> tuple[np.ndarray, list[tuple[int, sp.csr_array]]]:
    """The costs, and each block's side and columns F0, F1, ...; diagonal blocks have side 0."""
    lines = [re.sub(r"[,(){}]", " ", line) for line in lines_of(path, '"*')]
    count, blocks = (int(line.split()[0]) for line in lines[:2])
    sides = [int(word) for word in lines[2].split()[:blocks]]
    entries = np.loadtxt(lines[4:], ndmin=2) - [0, 1, 1, 1, 0]
    entries = entries[entries[:, 4] != 0]
    read = []
    for block, side in enumerate(sides):
        F = symmetric(entries[entries[:, 1] == block][:, [0, 2, 3, 4]], abs(side), count + 1)
        read.append((side, F) if side > 1 else (0, F[:: abs(side) + 1]))
    return np.array(lines[3].split()[:count], dtype=float), read


def sdplib(path: Path) -> cp.Problem:
    """SDPA's primal: the least c @ x for which x1 F1 + ... + xm Fm - F0 is semidefinite."""
    cost, blocks = sdpa_blocks(path)
    x = cp.Variable(len(cost))
    constraints = []
    for side, F in blocks:
        linear, constant = F[:, 1:] @ x, F[:, [0]].toarray().ravel()
        if side:
            constraints.append(cp.reshape(linear - constant, (side, side), order="F") >> 0)
        else:
            constraints.append(linear >= constant)
    return cp.Problem(cp.Minimize(cost @ x), constraints)


def sdplib_dual(path: Path) -> cp.Problem:
    """SDPA's dual, in matrix variables. Its optimum is the same."""
    cost, blocks = sdpa_blocks(path)
    parts = [
        cp.vec(cp.Variable((side, side), PSD=True), order="F")
        if side
        else cp.Variable(F.shape[0], nonneg=True)
        for side, F in blocks
    ]
    traces, y = sp.vstack([F for _, F in blocks]).T.tocsr(), cp.hstack(parts)
    return cp.Problem(cp.Maximize(traces[[0]].toarray().ravel() @ y), [traces[1:] @ y == cost])


def cbf_sections(path: Path) -> dict[str, list[str]]:
    """Each keyword of a CBF file with the lines under it."""
    sections: dict[str, list[str]] = defaultdict(list)
    for line in lines_of(path, "#"):
        if re.fullmatch(r"[A-Z*]{3,}", line) and line not in ("MIN", "MAX"):
            body = sections[line]
        else:
            body.append(line)
    if unread := {"PSDVAR", "POW*CONES", "CHANGE"} & set(sections):
        raise NotImplementedError(f"{path.name} uses {sorted(unread)}")
    return sections


def cone(
    kind: str, entries: list[cp.Expression] | cp.Expression, powers: list[np.ndarray]
) -> cp.Constraint:
    """One constraint for all cones of a kind and size; entries[k] holds the k-th entry of each."""
    if kind == "Q":
        return cp.SOC(entries[0], entries[1:], axis=0)
    if kind == "EXP":
        return cp.ExpCone(entries[2], entries[1], entries[0])
    if power := re.fullmatch(r"@(\d+):POW", kind):
        weights = powers[int(power[1])]
        if len(weights) == 2 and len(entries) == 3:
            return cp.PowCone3D(*entries, weights[0] / weights.sum())
    raise NotImplementedError(f"cone {kind}")


def cblib(path: Path) -> cp.Problem:
    """A file in the Conic Benchmark Format, with any integer variables relaxed."""
    sections = cbf_sections(path)

    def table(name: str, width: int) -> np.ndarray:
        return np.array(" ".join(sections[name][1:]).split(), dtype=float).reshape(-1, width)

    def vector(name: str, size: int) -> np.ndarray:
        index, values = table(name, 2).T
        return np.bincount(index.astype(int), values, size).astype(float)

    n, m = (int((sections[name] or ["0"])[0].split()[0]) for name in ("VAR", "CON"))
    row, column, values = table("ACOORD", 3).T
    A = sp.csr_array((values, (row.astype(int), column.astype(int))), shape=(m, n))
    # The variables' cones and the rows' cones together cover the entries of G @ x + h.
    G, h = sp.vstack([sp.eye_array(n), A]).tocsr(), np.r_[np.zeros(n), vector("BCOORD", m)]
    limits, starts, start = np.tile(LINEAR["F"], (n + m, 1)), defaultdict(list), 0
    for kind, word in map(str.split, sections["VAR"][1:] + sections["CON"][1:]):
        if kind in LINEAR:
            limits[start : start + int(word)] = LINEAR[kind]
        else:
            starts[kind, int(word)].append(start)
        start += int(word)
    powers, words = [], sections["POWCONES"][1:]
    while words:
        end = int(words[0]) + 1
        powers.append(np.array(words[1:end], dtype=float))
        words = words[end:]

    x = cp.Variable(n, bounds=list(limits[:n].T))
    constraints = between(limits[n:, 0] - h[n:], A, x, limits[n:, 1] - h[n:])
    for (kind, size), firsts in starts.items():
        rows = np.add.outer(np.arange(size), firsts)
        matrix, shift, count = G[rows.ravel()], h[rows.ravel()], len(firsts)
        if kind == "QR":  # a turn by 45 degrees makes it an ordinary second-order cone
            turn = sp.block_diag([np.array([[1, 1], [1, -1]]) / np.sqrt(2), sp.eye_array(size - 2)])
            turn = sp.kron(turn, sp.eye_array(count), format="csr")
            kind, matrix, shift = "Q", turn @ matrix, turn @ shift
        if kind == "Q":
            entries = cp.reshape(matrix @ x + shift, rows.shape, order="C")
        else:
            entries = [
                matrix[k : k + count] @ x + shift[k : k + count] for k in range(0, rows.size, count)
            ]
        constraints.append(cone(kind, entries, powers))
    linear, constant = table("HCOORD", 5), table("DCOORD", 4)
    for block, side in enumerate(map(int, sections["PSDCON"][1:])):
        H = symmetric(linear[linear[:, 0] == block][:, 1:], side, n)
        D = symmetric(constant[constant[:, 0] == block] * [0, 1, 1, 1], side, 1).toarray().ravel()
        constraints.append(cp.reshape(H @ x + D, (side, side), order="F") >> 0)
    sense = cp.Minimize if sections["OBJSENSE"] == ["MIN"] else cp.Maximize
    return cp.Problem(
        sense(vector("OBJACOORD", n) @ x + sum(map(float, sections["OBJBCOORD"]))), constraints
    )
