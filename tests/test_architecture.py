"""Imports point one way, and names have one meaning."""

import ast
import inspect
import re
from collections import Counter

import pytest

import cwfa_dask as cwfa
from cwfa_dask.model.families import FAMILIES
from tests.support import ROOT

LAYERS = [
    "support",
    "model",
    "kernels",
    "data",
    "fitting",
    "execution",
    "store",
    "cube",
    "present",
    "api",
    "cli",
]
PACKAGE = ROOT / "cwfa_dask"
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text()
    )
    for path in PACKAGE.glob("*/**/*.py")
}


def imports(module):
    """Those inside functions and for type checkers too."""
    for node in ast.walk(SOURCES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                member = f"{node.module}.{alias.name}"
                yield member if member in SOURCES else node.module


def layer(module):
    return LAYERS.index(module.split(".")[1])


def test_imports_point_to_lower_layers():
    assert {layer(module) for module in SOURCES} == set(range(len(LAYERS)))
    wrong = [(a, b) for a in SOURCES for b in imports(a) if b in SOURCES and layer(b) > layer(a)]
    assert wrong == []


def test_no_modules_import_each_other():
    from graphlib import TopologicalSorter

    TopologicalSorter(
        {module: set(imports(module)) & SOURCES.keys() for module in SOURCES}
    ).prepare()


def test_kernels_know_only_arrays():
    used = {
        name.split(".")[0] for module in SOURCES if ".kernels" in module for name in imports(module)
    }
    assert used.isdisjoint({"dask", "distributed", "xarray", "pandas", "scipy"})


def test_only_the_kernels_know_where_a_parameter_lies():
    lines = {"MEAN", "SCALARS", "SLOPE", "PSI", "LOADINGS"}
    for module, tree in SOURCES.items():
        used = {getattr(node, "id", None) or getattr(node, "attr", None) for node in ast.walk(tree)}
        assert ".kernels" in module or used.isdisjoint(lines), module


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for tree in SOURCES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []


def public_functions():
    from cwfa_dask.cube.queries import Queries

    members = [getattr(space, name) for space in (cwfa, cwfa.plots) for name in space.__all__]
    for member in [*members, Queries]:
        if inspect.isfunction(member):
            yield member
        elif inspect.isclass(member):
            own = [f for name, f in vars(member).items() if not name.startswith(("_", "set_"))]
            yield from filter(inspect.isfunction, own)


@pytest.mark.parametrize(
    "function", list(public_functions()), ids=lambda function: function.__qualname__
)
def test_public_functions_describe_their_parameters(function):
    text = inspect.getdoc(function)
    assert text
    described = {
        name.strip(" *")
        for line in text.partition("Parameters\n----------\n")[2].splitlines()
        if not line.startswith(" ")
        for name in line.partition(" : ")[0].split(",")
    }
    assert set(inspect.signature(function).parameters) - {"self"} <= described


@pytest.mark.parametrize("name", FAMILIES)
def test_few_files_name_a_family(name):
    """In code, messages, docstrings or comments."""
    word = re.compile(rf"(?<!negative.)\b{name.replace('_', '.?')}\b", re.IGNORECASE)
    files = [path.name for path in PACKAGE.rglob("*.py") if word.search(path.read_text())]
    assert 3 <= len(files) <= 8, files
