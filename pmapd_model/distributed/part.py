"""One rank's model, with what it shares moved into a single term."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pmapd_model.compiler.build import Compiled
from pmapd_model.compiler.indexing import joined
from pmapd_model.compiler.postsolve.domains import Repair
from pmapd_model.distributed.consensus import RankConsensus
from pmapd_model.distributed.consensus_set import ConsensusSet
from pmapd_model.distributed.terms import Mismatch, Terms, matched
from pmapd_model.model.expression import Expression
from pmapd_model.model.program import Common, Model, Share, Solution, Term
from pmapd_model.runtime.arrays import Array
from pmapd_model.solver.settings import Settings

if TYPE_CHECKING:
    from pmapd_model.distributed.world import World


class Part:
    """The `model` to compile, the `settings` to solve it with, and the way back."""

    def __init__(
        self,
        world: "World",
        model: Model,
        settings: Settings,
        shares: Sequence[Share],
        commons: Sequence[Common],
    ) -> None:
        self.world, self._original, self._shares, self._commons = world, model, shares, commons
        terms = matched(world.gather(Terms.of(model, settings, shares, commons)))
        threads = world.fair_threads()
        self.settings = replace(settings, threads=settings.threads or threads)
        if not any(variable.size for variable in model.variables):
            self.settings = replace(self.settings, distance="auto")

        sizes = [each.size for each in terms.shared]
        arguments = [model.ranges[share.number].argument.scaled(share.sign) for share in shares]
        limits = (
            joined([self._limit(share) for share in shares]) if shares else np.zeros(sum(sizes))
        )
        upper = world.add(np.array(limits, dtype=float))
        if not (upper > -np.inf).all():
            number = np.searchsorted(np.cumsum(sizes), np.argmin(upper > -np.inf), side="right")
            raise Mismatch(f"The bounds of shared[{number}] add up to one that nothing can meet.")
        equal = np.repeat([each.is_equality for each in terms.shared], sizes).astype(bool)
        finite = np.split(np.where(np.isfinite(upper), abs(upper), 0.0), np.cumsum(sizes))[:-1]
        self._magnitude = np.repeat([each.max(initial=0.0) for each in finite], sizes)

        common = sum(each.size for each in terms.consensus)
        lower = np.where(equal, upper, -np.inf)
        self._set = ConsensusSet(world, lower, upper, common, bool(commons))
        arguments = arguments or [Expression.constant(np.zeros(upper.size))]
        arguments += [each.variable for each in commons] or [Expression.constant(np.zeros(common))]
        flat = [each.shaped((each.size,)) for each in arguments if each.size]
        argument = Expression.concatenated(flat, 0) if flat[1:] else (flat or arguments)[0]
        term = Term(self._set, argument, lambda: "shared with the other ranks", local=False)
        moved = {share.number for share in shares}
        ranges = [each for number, each in enumerate(model.ranges) if number not in moved]
        self.model = replace(model, terms=[*model.terms, term], ranges=ranges)

    def first(self, found: str | None) -> str | None:
        """What the first rank that found anything has found."""
        texts = enumerate(self.world.gather(found))
        return next((f"on rank {rank}, {text}" for rank, text in texts if text is not None), None)

    def join(self, compiled: Compiled, repair: Repair) -> None:
        """Tie this rank's standard form to the others'."""
        starts = dict(zip(map(id, self.model.variables), compiled.assembly.column_starts))  # noqa: B905
        columns = [starts[id(c.variable)] + np.arange(c.variable.size) for c in self._commons]
        consensus = RankConsensus(
            compiled, repair, self._set, self._magnitude, joined(columns, np.intp)
        )
        compiled.form.ranks, compiled.form.audit = self.world, consensus.audit
        compiled.form.link = consensus

    def restored(self, solution: Solution) -> Solution:
        """A solution of `model` as one of the model that the user wrote."""
        if solution.term_multipliers is None or solution.range_multipliers is None:
            return solution
        *terms, duals = solution.term_multipliers
        ranges, found = self._original.ranges, {}
        for share in self._shares:
            own, duals = np.split(duals, [ranges[share.number].argument.size])
            found[share.number] = share.sign * own
        private = iter(solution.range_multipliers)
        multipliers = [found[k] if k in found else next(private) for k in range(len(ranges))]
        return Solution(solution.values, terms, multipliers)

    def _limit(self, share: Share) -> Array:
        written = self._original.ranges[share.number]
        bound = written.upper if share.sign > 0 else written.lower
        return share.sign * np.broadcast_to(bound, written.argument.size)
