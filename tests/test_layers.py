"""Imports point down only, with no circles: cli, flows, tasks, models, the core."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib

import pytest
from support import ROOT, SMALL

import branchwise

LAYERS = ["cli", "flows", "tasks", "models", "src/branchwise"]
WITH_PREFECT = (
    "branchwise.flows.deferred",
    "branchwise.flows.study",
    "branchwise.flows.questions.deployed",
    "branchwise.flows.serving",
    "branchwise.tasks.caching.under_prefect",
)


def module_name(file):
    parts = file.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts[1:] if parts[0] == "src" else ("branchwise", *parts)).removesuffix(".__init__")


FILES = {module_name(file): file for layer in LAYERS for file in (ROOT / layer).rglob("*.py")}


def imports(file):
    """The modules that a file imports anywhere, even inside a function or only for types."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in names)


# The package's root only gathers the public names, and nothing may import it.
GRAPH = {name: set(imports(file)) for name, file in FILES.items() if name != "branchwise"}


def importers(prefixes, among=""):
    wanted = tuple(f"{prefix}." for prefix in prefixes)
    return {
        name for name, used in GRAPH.items() if name.startswith(among) and any(f"{u}.".startswith(wanted) for u in used)
    }


def circle(graph):
    try:
        graphlib.TopologicalSorter({name: used - {name} for name, used in graph.items()}).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


@pytest.mark.parametrize("depth", range(1, len(LAYERS)), ids=LAYERS[1:])
def test_no_layer_imports_one_above_it(depth):
    own = {module_name(file) for file in (ROOT / LAYERS[depth]).rglob("*.py")}
    assert own and not own & importers(f"branchwise.{layer}" for layer in LAYERS[:depth])


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = [*project["dependencies"], *project["optional-dependencies"]["dask"]]
    needs = [need.replace("pyyaml", "yaml") for need in needs]
    declared = {re.match(r"[\w-]+", need)[0].lower() for need in needs}
    imported = {module.partition(".")[0] for used in GRAPH.values() for module in used}
    packages = imported - {"branchwise", *sys.stdlib_module_names}
    assert {package.replace("_", "-") for package in packages} <= declared


def test_nothing_imports_the_root():
    assert not [name for name, used in GRAPH.items() if "branchwise" in used]


def test_a_circle_is_noticed():
    assert set(circle({"a": {"b"}, "b": {"c"}, "c": {"a"}, "d": {"a"}})) == {"a", "b", "c"}


def test_modules_form_no_circle():
    assert circle(GRAPH) is None


def test_folders_form_no_circle():
    folders = {}
    for name, used in GRAPH.items():
        folders.setdefault(name.split(".")[1], set()).update(
            u.split(".")[1] for u in used if u.startswith("branchwise.")
        )
    assert circle(folders) is None


def test_models_never_touch_the_store():
    assert not importers(["branchwise.store", "branchwise.report", "fsspec", "pyarrow"], among="branchwise.models")


def test_only_the_prefect_flows_and_their_servers_import_prefect():
    assert all(name.startswith(WITH_PREFECT) for name in importers(["prefect"]))


def test_a_run_without_prefect_never_imports_it(tmp_path):
    settings = SMALL | {"market.model": "lognormal", "sampling.iterations": 1, "evaluation.paths": 4}
    code = f"""
import sys, branchwise
branchwise.run("frc", {str(tmp_path)!r}, overrides={settings}, prefect=False)
sys.exit("prefect" in sys.modules)"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {name for name, file in FILES.items() if file.name == "__init__.py"}


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for name in branchwise.__all__:
        assert getattr(branchwise, name).__name__ == name and f"`{name}" in page
