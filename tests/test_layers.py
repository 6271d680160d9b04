"""Imports point down only: cli, flows, tasks, models, the core. Only the first three know Prefect."""

import ast
import tomllib

import pytest
from support import ROOT

import branchwise

LAYERS = ["cli", "flows", "tasks", "models", "src/branchwise"]


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("depth", range(len(LAYERS)), ids=LAYERS)
def test_no_layer_imports_one_above_it(depth):
    forbidden = tuple(f"branchwise.{layer}." for layer in LAYERS[:depth]) + (("prefect",) if depth > 2 else ())
    files = set((ROOT / LAYERS[depth]).rglob("*.py")) - {ROOT / "src/branchwise/__init__.py"}  # the public names
    assert files and not [
        (file.name, name) for file in files for name in imports(file) if f"{name}.".startswith(forbidden)
    ]


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = [file.parent.relative_to(ROOT) for layer in LAYERS for file in (ROOT / layer).rglob("__init__.py")]
    assert set(listed) == {".".join(f.parts[1:] if f.parts[0] == "src" else ("branchwise", *f.parts)) for f in folders}


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for name in branchwise.__all__:
        assert getattr(branchwise, name).__name__ == name and f"`{name}" in page
