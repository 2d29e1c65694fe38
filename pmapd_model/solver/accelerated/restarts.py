"""When to measure the step, to restart and to run the stopping test.

The rules are two of the three in Lu and Yang, "Restarted Halpern PDHG for linear programming"
(2024), with shorter periods, since here each restart also improves the metric.
"""

import math

# Restart when the step's length has fallen to the first share of its value after the last
# restart, or the period is the second share of the whole run.
_SUFFICIENT, _ARTIFICIAL = 0.3, 0.2
# While a period changes the primal weight by more than this factor, periods do not grow.
_UNSETTLED = 1.7
# After this many such periods running they grow again. In a period much shorter than a slow
# rotation only one side seems to move, whatever the weight, which would then drift without end.
_MOST_UNSETTLED = 6
# A step this many times longer than the period's first shows that the iteration is growing.
_DIVERGED = 3.0
# Iterations between measurements of the step, and the share of a long period that they may be.
_MEASURE_EVERY, _MEASURE_SHARE = 6, 0.1
# A period lasts for this share of the work of its restart, within this many iterations.
_AMORTISED, _LONGEST_WAIT = 0.3, 20
# The stopping test is due when the step's length predicts an error this near the target, or at
# a restart once the length has fallen this much.
_HOPE, _CHECK_FALL = 1.5, 75.0
# It is also due once the run has doubled, but by no fewer and no more iterations than these.
_SHORTEST_SPACING, _LONGEST_SPACING = 40, 160
# Without this rule a slow run spends a tenth of its time on checks that just fail.
_AFTER_MISS = 0.85
# Progress is judged over the part of the run since this share of it.
_RECENT = 0.7
# Steps that are not shrinking are taken to go on for this many iterations, or times the run.
_HORIZON, _HORIZON_RATIO = 1e4, 30

COLD_ERROR = 1.0
"""The errors are relative, so this is about what they are at a cold start."""


class Restarts:
    """Follows the lengths of the steps."""

    def __init__(self, error_per_length: float = math.inf, is_cold: bool = False) -> None:
        """An earlier run's ratio of error to length spares a first stopping test to learn it.

        So does a cold start, whose first step stands for `COLD_ERROR`.
        """
        self.error_per_length, self._is_cold = error_per_length, is_cold
        self.due = 1
        """The age at which the next step is measured."""
        self.diverged = False
        self.power = math.inf
        """Lately the length has fallen like the iteration to the minus this power."""
        self._first = self._last = self._longest = math.inf
        self._shortest, self._unsettled = _MEASURE_EVERY, 0
        self._marks: list[tuple[int, float]] = []
        self._checked, self._checked_length = 0, math.inf if error_per_length == math.inf else 0.0

    def begin(self, last_age: int, change: float, restart_cost: float) -> None:
        """Start a period, after a restart that cost as much as so many iterations."""
        self.due, self._first, self._last = 1, math.inf, math.inf
        self._shortest = max(_MEASURE_EVERY, round(min(_AMORTISED * restart_cost, _LONGEST_WAIT)))
        self._unsettled = 0 if 1 / _UNSETTLED < change < _UNSETTLED else self._unsettled + 1
        self._longest = last_age if 0 < self._unsettled <= _MOST_UNSETTLED else math.inf

    def restart_after(self, age: int, iteration: int, length: float) -> bool:
        """Take in a step's length, and say whether the period should end."""
        first, self._last = self._first, length
        if age == 1:
            self._first, self.due, self.diverged = length, self._shortest, False
            if self._is_cold and iteration == 1:
                self.checked(0, COLD_ERROR)
            return False
        self.due = age + max(_MEASURE_EVERY, int(_MEASURE_SHARE * age))
        self.diverged = length > _DIVERGED * first
        earlier = (mark for mark in reversed(self._marks) if mark[0] <= _RECENT * iteration)
        then, before = next(earlier, (1, first))
        self._marks.append((iteration, length))
        falling = 0 < length < before
        self.power = math.log(before / length) / math.log(iteration / then) if falling else 0.0
        return (
            self.diverged
            or length <= _SUFFICIENT * first
            or age >= min(_ARTIFICIAL * iteration, self._longest)
        )

    def drift(self, iteration: int) -> float:
        """How much the steps to come may still change the objective.

        A step changes it by about its squared length. If lengths fall like a power of the
        iteration, the squares have a finite sum; if not, a long horizon stands in.
        """
        horizon = max(_HORIZON, _HORIZON_RATIO * iteration)
        if self.power > 0.5:
            horizon = min(horizon, iteration / (2 * self.power - 1))
        return horizon * self._last**2

    def hopeful(self, target: float) -> bool:
        """Whether the last step was short enough for the stopping test to pass."""
        # After a near miss the prediction is as good as it gets, and is taken at its word.
        near_miss = 0 < self.error_per_length * self._checked_length <= _HOPE * target
        allowed = target * (_AFTER_MISS if near_miss else _HOPE)
        return self._last == 0 or self.error_per_length * self._last <= allowed

    def overdue(self, iteration: int) -> bool:
        """Whether the last stopping test is too old to predict from."""
        fallen = self._last * _CHECK_FALL <= self._checked_length
        spacing = min(max(self._checked, _SHORTEST_SPACING), _LONGEST_SPACING)
        return fallen or iteration >= self._checked + spacing

    def checked(self, iteration: int, error: float) -> None:
        """Note the result of a stopping test."""
        self._checked, self._checked_length = iteration, self._last
        self.error_per_length = error / self._last if self._last > 0 else math.inf
