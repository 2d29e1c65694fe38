import pytest

from pmapd_model.solver.accelerated import run, schedule


@pytest.fixture
def as_if_large(monkeypatch):
    """A large problem stops at `eps`, where a small one goes on."""
    monkeypatch.setattr(run, "_CHEAP_ITERATION", 0.0)


@pytest.fixture
def no_factor(monkeypatch):
    """As on a problem that is too large to factor."""
    monkeypatch.setattr(schedule, "plan_factor", lambda *arguments, **options: None)
