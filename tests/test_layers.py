"""Imports point one way. Those inside functions and behind TYPE_CHECKING count too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import pmapd_model

ROOT = Path(pmapd_model.__file__).parent
MAY_IMPORT = {
    "runtime": [],
    "linear": ["runtime"],
    "distances": ["runtime"],
    "functions": ["distances"],
    "model": ["functions", "linear"],
    "solver": ["functions", "linear"],
    "cvxpy_bridge": ["model"],
    "compiler": ["model", "solver"],
    "distributed": ["compiler"],
    "display": ["compiler"],
    "api": ["cvxpy_bridge", "display", "distributed"],
    "__init__": ["api"],
    "__main__": ["__init__"],
}
"""A package may also import whatever those may."""
PASSES = ["assemble", "presolve", "split", "build", "postsolve"]


def imports_of(path, modules):
    """The package's modules that a file names, as paths like `solver/run`."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            choices = [[alias.name] for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            choices = [[f"{node.module}.{alias.name}", node.module] for alias in node.names]
        else:
            continue
        for names in choices:
            paths = [name.split(".")[1:] for name in names if name.split(".")[0] == ROOT.name]
            found = ["/".join(parts + end) for parts in paths for end in ([], ["__init__"])]
            yield from [each for each in found if each in modules][:1]


@pytest.fixture(scope="module")
def graph():
    files = {path.relative_to(ROOT).with_suffix("").as_posix(): path for path in ROOT.rglob("*.py")}
    return {module: set(imports_of(path, files)) for module, path in files.items()}


def below(package):
    return {package}.union(*map(below, MAY_IMPORT[package]))


def test_the_graph_has_the_imports(graph):
    assert {"compiler/build", "solver/run"} <= graph["api/pipeline"]
    assert "linear/csr" in graph["linear/coupling"]


def test_there_is_no_cycle(graph):
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_no_package_imports_one_above_it(graph):
    pairs = [(module, used) for module in graph for used in graph[module]]
    assert not [(a, b) for a, b in pairs if b.split("/")[0] not in below(a.split("/")[0])]


def test_no_pass_of_the_compiler_imports_a_later_one(graph):
    stage = {
        module: number
        for number, name in enumerate(PASSES)
        for module in graph
        if module.startswith(f"compiler/{name}")
    }
    assert not [(a, b) for a in stage for b in graph[a] if stage.get(b, 0) > stage[a]]
