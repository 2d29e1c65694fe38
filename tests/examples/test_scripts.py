"""Every example runs, agrees with its reference solver, and saves its picture."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pmapd_model as pm

FOLDER = Path(__file__).parents[2] / "examples"
# Those for several ranks run under mpiexec, with the tests of that feature.
SCRIPTS = [path for path in sorted(FOLDER.glob("*.py")) if not path.name.startswith("mpi_")]
SCRIPTS.remove(LIBRARY := FOLDER / "portfolio_library.py")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    reports, cross_check = [], pm.cross_check

    def recorded(*arguments, **options):
        reports.append(cross_check(*arguments, **options))
        return reports[-1]

    monkeypatch.setattr(pm, "cross_check", recorded)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")

    printed = capsys.readouterr().out
    assert reports
    for report in reports:
        assert report.ok and report.pmapd.status == "optimal", report
        assert str(report) in printed
    pictures = [] if script.stem == "demo" else [f"{script.stem}.png"]
    assert [path.name for path in tmp_path.iterdir()] == pictures
    assert all(plt.imread(picture).std() > 0 for picture in pictures)


def test_a_library_gets_clarabels_answer_by_name(tmp_path, monkeypatch):
    pytest.importorskip("pypfopt", reason="PyPortfolioOpt is too large a download for every run")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    shortfalls = runpy.run_path(str(LIBRARY))["shortfalls"]
    plt.close("all")
    assert shortfalls["PMAPD"] == pytest.approx(shortfalls["CLARABEL"], rel=1e-3)
