"""Print the benchmark's tables in Markdown. Run it on a machine that is otherwise idle."""

import argparse
import importlib
import pkgutil
import time
from pathlib import Path

from examples.benchmarks import sections
from examples.benchmarks.report import machine
from examples.benchmarks.sets import EVERY_MODEL, SETS
from examples.benchmarks.timing import PEERS

_ORDER = ["peers", "public", "ablation", "scaling", "threads", "bandwidth", "resolve", "startup"]


def section_names() -> list[str]:
    found = {module.name for module in pkgutil.iter_modules(sections.__path__)}
    return _ORDER + sorted(found - set(_ORDER))


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m examples.benchmarks", description=__doc__)
    add, names = parser.add_argument, section_names()
    add("sections", nargs="*", help=f"any of {', '.join(names)}; all by default")
    add("--set", choices=SETS, default="tuned", help="the set of models")
    add("--only", type=lambda text: text.split(","), help="names of models, with commas between")
    add("--size", type=float, default=1.0, help="a factor on the size of every model")
    add("--repeats", type=int, default=3, help="a short run is timed as the best of this many")
    add("--data", type=Path, help="public, ablation: a folder with a folder for each public set")
    add(
        "--peers",
        choices=["all", "likeliest", *PEERS],
        default="all",
        help="peers: `likeliest` runs only each model's usual winner, in a quarter of the time",
    )
    add("--fresh-optima", action="store_true", help="peers: solve for the optima; takes long")
    add("--save", metavar="NAME", help="peers, public: keep the times in measured/, for the charts")
    options = parser.parse_args(arguments)
    for given, known in ((options.sections, names), (options.only or (), EVERY_MODEL)):
        if unknown := [name for name in given if name not in known]:
            parser.error(f"{unknown[0]!r} is not one of {', '.join(known)}")
    if min(options.size, options.repeats) <= 0:
        parser.error("--size and --repeats must be positive")
    if options.data is not None and not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")
    options.sections = options.sections or names
    options.models = {name: EVERY_MODEL[name] for name in options.only or SETS[options.set]}
    return options


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    print(machine())
    for name in options.sections:
        print(f"\n## {name}\n", flush=True)
        started = time.perf_counter()
        importlib.import_module(f"{sections.__name__}.{name}").run(options)
        print(f"\n<!-- measured in {time.perf_counter() - started:.0f} s -->")


if __name__ == "__main__":
    main()
