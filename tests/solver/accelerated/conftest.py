import pytest

from pmapd_model.solver.accelerated.loop import Accelerated


@pytest.fixture
def runs(monkeypatch):
    """Every run of the accelerated variant during the test."""
    seen, run = [], Accelerated.run

    def recording(self, hand_over):
        seen.append(self)
        run(self, hand_over)

    monkeypatch.setattr(Accelerated, "run", recording)
    return seen
