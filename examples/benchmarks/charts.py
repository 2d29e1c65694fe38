"""Draw the manual's charts, and write its tables of ratios, from the rows in `measured/`."""

import math
import re
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from examples.benchmarks import results
from examples.benchmarks.report import number
from examples.benchmarks.results import Row, mean_ratio, shown

_ROOT = Path(__file__).parents[2]
# By the name of its file, each set's title.
_MODELS = {
    "untuned": "Untuned models",
    "applications": "Application models",
    "further": "Further models",
    "tuned": "Tuned models",
}
_SMALL = {"small": "Application models at 2% size"}
_PUBLIC = {
    "netlib": "Netlib LPs",
    "maros_meszaros": "Maros and Mészáros QPs",
    "cblib": "CBLIB",
    "sdplib": "SDPLIB, as inequalities",
    "sdplib_dual": "SDPLIB, in matrix variables",
}
_OURS, _THEIRS = "#2a6fb0", "#d9722e"
_STYLE = {"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": ""}
_MOST_NAMED = 4

Sets = dict[str, list[Row]]


def speed_chart(sets: Sets) -> Figure:
    """A dot for each model, a line of dots for each set."""
    figure = Figure(figsize=(7.5, 0.95 + 0.5 * len(sets)), layout="constrained")
    ax = figure.subplots()
    for height, rows in enumerate(sets.values()):
        rows = sorted((row for row in rows if row.is_compared), key=lambda row: row.ratio)
        for index, row in enumerate(rows):
            marker, colour = ">" if row.peer_stopped else "o", _OURS if row.ratio >= 1 else _THEIRS
            ax.plot(row.ratio, height + 0.13 * (index % 3 - 1), marker, color=colour, ms=4.5)
        if rows:
            mean = np.exp(np.mean(np.log([row.ratio for row in rows])))
            ax.vlines(mean, height - 0.36, height + 0.36, color="black", lw=2)
    ax.axvline(1, color="0.5", lw=1)
    ax.set(xscale="log", ylim=(len(sets) - 0.5, -0.5))
    ax.set_xlabel("the peer's time over PMAPD's (bar: geometric mean; arrow: a lower bound)")
    ax.set_yticks(range(len(sets)), list(sets))
    ax.xaxis.set_major_formatter("{x:g}\N{MULTIPLICATION SIGN}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def performance_profile(sets: Sets) -> Figure:
    """The share of problems that each solver finishes within a factor of the quicker one."""
    figure = Figure(figsize=(0.6 + 1.75 * len(sets), 2.4), layout="constrained")
    axes = figure.subplots(1, len(sets), sharey=True, squeeze=False)[0]
    for ax, (title, rows) in zip(axes, sets.items(), strict=True):
        theirs = [math.inf if row.peer_stopped else row.peer_seconds for row in rows]
        times = np.array([[row.our_seconds for row in rows], theirs])
        with np.errstate(invalid="ignore"):
            factors = times / times.min(axis=0)
        for own, label, colour in zip(
            factors, ("PMAPD", "Clarabel"), (_OURS, _THEIRS), strict=True
        ):
            steps = np.unique(np.r_[1, own[own < 100], 100])
            shares = [100 * np.mean(own <= step) for step in steps]
            ax.step(steps, shares, where="post", label=label, color=colour)
        ax.set(xscale="log", xlim=(1, 100), ylim=(0, 103))
        ax.set_title(title, fontsize="small")
        ax.xaxis.set_major_formatter("{x:g}")
    axes[0].set_ylabel("problems solved, %")
    axes[0].legend(loc="lower right", frameon=False)
    figure.supxlabel("within this factor of the quicker solver's time", fontsize="medium")
    return figure


def summary(sets: Sets) -> str:
    """A Markdown table, with a line for each set."""
    lines = ["| set | right | geometric mean | range | where PMAPD loses |"]
    lines += ["| --- | ---: | ---: | ---: | --- |"]
    for title, rows in sets.items():
        both = sorted((row for row in rows if row.is_compared), key=lambda row: row.ratio)
        unsolved = [f"`{_stem(row)}` unsolved" for row in rows if math.isinf(row.our_seconds)]
        slower = [f"`{_stem(row)}` {number(row.ratio)}" for row in both if row.ratio < 1]
        losses = unsolved + slower[:_MOST_NAMED]
        losses += [f"and {len(slower) - _MOST_NAMED} more"] if slower[_MOST_NAMED:] else []
        span = " to ".join(shown(row.ratio, row.peer_stopped) for row in both[:1] + both[-1:])
        right = f"{len(rows) - len(unsolved)} of {len(rows)}"
        lines += [f"| {title} | {right} | {mean_ratio(rows)} | {span} | {', '.join(losses)} |"]
    return "\n".join(["", "", *lines, "", ""])


def main(root: Path = _ROOT, folder: Path = results.FOLDER) -> None:
    """A page marks the place of a figure as `<!-- name -->...<!-- end -->`."""

    def read(titles: dict[str, str]) -> Sets:
        paths = {title: folder / f"{name}.csv" for name, title in titles.items()}
        return {title: results.read(path) for title, path in paths.items() if path.exists()}

    models, small, public = read(_MODELS), read(_SMALL), read(_PUBLIC)
    with rc_context(_STYLE):
        charts = {"speed": (speed_chart, models | small), "profile": (performance_profile, public)}
        for name, (draw, sets) in charts.items():
            if sets:
                draw(sets).savefig(root / f"docs/figures/{name}.svg", metadata={"Date": None})
    texts = {name: mean_ratio(models[title]) for name, title in _MODELS.items() if title in models}
    tables = {"models": models | small, "public": public}
    texts |= {name: summary(sets) for name, sets in tables.items() if sets}
    for page in (root / "README.md", root / "docs/performance.md"):
        text = page.read_text(encoding="utf-8")
        for name, figure in texts.items():
            text = re.sub(rf"(?s)(?<=<!-- {name} -->).*?(?=<!-- end -->)", figure, text)
        page.write_text(text, encoding="utf-8")


def _stem(row: Row) -> str:
    return row.name.split(".")[0]


if __name__ == "__main__":
    main()
