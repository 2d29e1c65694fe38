"""The iteration: PMAPD with an exact multiplier guess, and one Newton step for each subproblem."""

from pmapd_model.runtime.workers import Workers
from pmapd_model.solver.form import StandardForm
from pmapd_model.solver.newton.analysis import Analysis
from pmapd_model.solver.newton.monitor import Monitor
from pmapd_model.solver.newton.state import State
from pmapd_model.solver.newton.step import Stepper
from pmapd_model.solver.newton.warm_start import Earlier, begin
from pmapd_model.solver.outcome import Observer, Outcome
from pmapd_model.solver.settings import Settings

# A solve may miss by this share of the residuals, or of what would be worth the gap.
_ACCURACY = 1e-2


def run_newton(
    form: StandardForm,
    analysis: Analysis,
    settings: Settings,
    started: float,
    observer: Observer | None,
    team: Workers,
) -> Outcome:
    """Solve. A status of `unbounded` still needs a feasible point, which the caller looks for."""
    memory = analysis.allocate(team)
    state = State(analysis.program, analysis.factors, analysis.barriers, analysis.kkt)
    monitor = Monitor(form, state, settings, started, observer)
    stepper, left = Stepper(state, analysis.correctors), 0.0
    try:
        cold = begin(state, analysis.earlier(state.point.whole.size))
        while monitor.outcome is None:
            state.measure(left, not monitor.may_end)
            monitor.check(stepper.tau)
            if monitor.outcome is None and not state.factorise():
                monitor.give_up("Rounding reached the boundary of a cone")
            if monitor.outcome is None:
                state.set_accuracy(_ACCURACY, state.gap + state.smooth_gap)
                left = stepper.step()
                monitor.iterations += 1
    except KeyboardInterrupt:
        monitor.interrupt()
    assert monitor.outcome is not None
    if monitor.outcome.status == "optimal":
        memory.earlier = Earlier(cold, state.point.whole)
    monitor.outcome.memory = memory
    return monitor.outcome
