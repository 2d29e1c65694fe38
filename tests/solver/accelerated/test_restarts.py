"""When the stopping test is due."""

from pmapd_model.solver.accelerated.restarts import Restarts


def checks(restarts, length_at, iterations):
    """The iterations at which the test is overdue, if a restart comes at every sixth."""
    found = []
    for start in range(0, iterations, 6):
        restarts.begin(6, change=1.0, restart_cost=0.0)
        for age in (1, 6):
            restarts.restart_after(age, start + age, length_at(start + age))
        if restarts.overdue(start + 6):
            restarts.checked(start + 6, 1.0)
            found.append(start + 6)
    return found


def test_a_slow_cold_run_is_checked_as_it_doubles_and_then_at_even_intervals():
    assert checks(Restarts(is_cold=True), lambda _: 1.0, 700) == [42, 84, 168, 330, 492, 654]


def test_a_quick_cold_run_is_checked_at_its_first_restart():
    assert checks(Restarts(is_cold=True), lambda k: 0.1**k, 6) == [6]


def test_a_run_from_a_guess_is_checked_at_its_first_restart():
    assert checks(Restarts(), lambda _: 1e-9, 6) == [6]
