"""The whole `solve()` call beside the solvers that ship with CVXPY."""

import math
from argparse import Namespace

from examples.benchmarks import results
from examples.benchmarks.isolation import Failed, isolated, limit_memory
from examples.benchmarks.models import Builder, build
from examples.benchmarks.report import header, number, row
from examples.benchmarks.sets import OPTIMA, USUAL_WINNERS
from examples.benchmarks.timing import PEERS, PMAPD, TOLERANCE, Run, measure, solve

_LIMIT = 60.0
_REFERENCES = {"CLARABEL": {}, "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9}}


def run(options: Namespace) -> None:
    tried = {"all": f"the quickest of {', '.join(PEERS)}", "likeliest": "the usual winner"}
    print(
        f"Default options. The peer is {tried.get(options.peers, options.peers)}, and counts if it "
        "says `optimal`, whatever its error.\nAn error is the worst relative one in the objective "
        "or a constraint. Memory is the whole process's peak.\n"
    )
    header(
        "model", "peer", "peer, s", "PMAPD, s", "ratio", "iterations",
        "peer, MB", "PMAPD, MB", "peer's error", "PMAPD's error",
    )  # fmt: skip
    rows = [_compared(name, builder, options) for name, builder in options.models.items()]
    right = sum(math.isfinite(each.our_seconds) for each in rows)
    print(f"\n{right} of {len(rows)} answers are right to {TOLERANCE:.0e}.")
    print(f"Over those, the ratio's geometric mean is {results.mean_ratio(rows)}.")
    if options.save:
        results.write(results.FOLDER / f"{options.save}.csv", rows)


def _compared(name: str, builder: Builder, options: Namespace) -> results.Row:
    optimum = _optimum(name, builder, options)
    ours = measure(builder, options.size, PMAPD, _LIMIT, options.repeats, fresh=True)
    solver, peer = _quickest(name, builder, options)
    is_right = ours.solved and ours.error(optimum) <= TOLERANCE
    seconds = ours.seconds if is_right else math.inf
    result = results.Row(name, peer.seconds, seconds, peer.seconds == _LIMIT)
    ratio = results.shown(result.ratio, result.peer_stopped) if result.is_compared else "-"
    errors = [f"{each.error(optimum):.0e}" if each.solved else each.status for each in (peer, ours)]
    times = results.shown(peer.seconds, result.peer_stopped), number(ours.seconds), ratio
    memory = map(number, (peer.megabytes, ours.megabytes))
    row(name, solver, *times, f"{ours.iterations:,}", *memory, *errors)
    return result


def _quickest(name: str, builder: Builder, options: Namespace) -> tuple[str, Run]:
    """The usual winner goes first, so that its time cuts the others short."""
    first = USUAL_WINNERS.get(name, "CLARABEL")
    lists = {"all": sorted(PEERS, key=lambda solver: solver != first), "likeliest": [first]}
    winner, best = "none", Run("unsolved")
    for solver in lists.get(options.peers, [options.peers]):
        limit = min(best.seconds, _LIMIT)
        peer = measure(builder, options.size, solver, limit, options.repeats, fresh=True)
        if peer.solved and peer.seconds < limit:
            winner, best = solver, peer
        elif not best.solved and peer.ran_past(limit):
            best = Run("stopped", _LIMIT)
    return winner, best


def _optimum(name: str, builder: Builder, options: Namespace) -> float:
    if options.size == 1 and name in OPTIMA and not options.fresh_optima:
        return OPTIMA[name]
    for solver in _REFERENCES:
        try:
            reference = isolated(_reference, builder, options.size, solver, peer=True)
        except Failed:
            continue
        if reference.solved:
            return reference.objective
    return math.nan


def _reference(builder: Builder, size: float, solver: str) -> Run:
    limit_memory()
    return solve(build(builder, size), solver, **_REFERENCES[solver])
