"""Load the user's own market, portfolio model or addition, named as file.py:name or module:name."""

import ast
import hashlib
import importlib.machinery
import inspect
import json
import os
import sys
import threading
import traceback
import types
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from branchwise.errors import BranchwiseError, InputError, PassingTrouble, did_you_mean

ALLOWED = "BRANCHWISE_PLUGINS"  # "none", or the folders that plug-ins must lie in; unset allows all
_LOADING = threading.RLock()  # loading a plug-in takes its modules out of sys.modules for a moment


def load_plugin(reference: str, parameters: Mapping[str, Any]) -> Any:
    """The named object, or what it returns when it is called with `parameters`."""
    named, name = _named_object(reference), reference.rpartition(":")[2]
    if parameters and not callable(named):
        raise InputError(f"{name} takes no settings, but the study gives {', '.join(parameters)}. Name its class.")
    with blamed_on(reference):
        return named(**parameters) if callable(named) else named


def require_members(plugin: object, name: str, members: Iterable[str]) -> None:
    if missing := [member for member in members if not hasattr(plugin, member)]:
        raise InputError(f"{name} lacks {', '.join(missing)}. See branchwise.contracts for what it must have.")


def _named_object(reference: str) -> Any:
    path, root = _locate(reference)
    source, _, name = reference.rpartition(":")
    own = _sources(path, root)
    with _LOADING, blamed_on(reference):
        for loaded, module in list(sys.modules.items()):  # an edited helper must be read again
            file = Path(getattr(module, "__file__", None) or "")
            if file in own and not loaded.startswith(("branchwise", "__main__")):
                del sys.modules[loaded]
        module = types.ModuleType(f"_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
        module.__file__ = str(path)
        module.__package__ = "" if source.endswith(".py") else ".".join(path.relative_to(root).parts[:-1])
        sys.modules[module.__name__] = module
        if str(root) not in sys.path:
            sys.path.append(str(root))
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    if not hasattr(module, name):
        raise InputError(f"{path.name} does not define {name}.{did_you_mean(name, vars(module))}")
    return getattr(module, name)


def named_models(study: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The tables of a study's plain values that name a `model`, by key: its two sections, and the fund's additions."""
    tables = {section: study[section] for section in ("market", "portfolio") if section in study}
    portfolio = tables.get("portfolio")
    additions = portfolio.get("additions") if isinstance(portfolio, dict) else None
    if isinstance(additions, dict):
        tables |= {f"portfolio.additions.{name}": table for name, table in additions.items()}
    return {
        key: table for key, table in tables.items() if isinstance(table, dict) and isinstance(table.get("model"), str)
    }


def plugin_references(study: Mapping[str, Any]) -> dict[str, str]:
    """The plug-ins that a study's plain values name, by key."""
    return {key: table["model"] for key, table in named_models(study).items() if ":" in table["model"]}


def model_digests(study: Mapping[str, Any]) -> list[str]:
    """The `plugin_digest` of every model that a study's plain values name."""
    return [plugin_digest(table["model"]) for table in named_models(study).values()]


def plugin_record(reference: str) -> dict[str, Any]:
    """What a run stores of a plug-in: the hash of its source, and those of its defaults that are plain data."""
    named, defaults = _named_object(reference), {}
    with suppress(TypeError, ValueError):  # it takes no settings, or has no signature
        for name, parameter in inspect.signature(named).parameters.items():
            with suppress(TypeError, ValueError):
                defaults[name] = json.loads(json.dumps(parameter.default, allow_nan=False))
    return {"digest": plugin_digest(reference), "defaults": defaults}


def refuse_changed_plugins(study: Mapping[str, Any], records: Mapping[str, Any]) -> None:
    """A stored run can be stressed or repeated only with the plug-ins that it was made with."""
    for key, record in records.items():
        reference = plugin_references(study)[key]
        if plugin_digest(reference) != record["digest"]:
            file = Path(reference.rpartition(":")[0]).name
            raise InputError(
                f"{file}, or a module that it imports, has changed since the run was made. "
                "Restore it, or run the study again."
            )


def plugin_digest(reference: str) -> str:
    """The hash of a plug-in's source and of the modules beside it that it imports. A built-in model's is empty."""
    if ":" not in reference:
        return ""
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in sorted(_sources(*_locate(reference))))).hexdigest()


@contextmanager
def blamed_on(*references: str) -> Iterator[None]:
    """Turn an exception from the user's code into bad input that names its file and line."""
    try:
        yield
    except (BranchwiseError, ConnectionError, TimeoutError, MemoryError):  # the last three may pass
        raise
    except Exception as error:
        files = {str(file) for r in references if ":" in r for file in _sources(*_locate(r))}
        if not files:
            raise
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files]
        where = (
            f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}"
            if frames
            else " or ".join(Path(r).name for r in references if ":" in r)
        )
        kind = PassingTrouble if isinstance(error, OSError) else InputError
        raise kind(f"{where}: {type(error).__name__}: {error}") from error


def _locate(reference: str) -> tuple[Path, Path]:
    """The plug-in's file and the folder that its imports count from, found without running any code."""
    source = reference.rpartition(":")[0]
    allowed = os.environ.get(ALLOWED)
    if allowed is not None and allowed.strip().lower() in ("", "none"):
        raise InputError(f"{reference} is a plug-in, and {ALLOWED} forbids them here. Use a built-in model.")
    if source.endswith(".py"):
        path = Path(source).resolve()
        root = path.parent
    else:
        search, spec = [os.getcwd(), *sys.path], None
        for part in source.split("."):
            spec = importlib.machinery.PathFinder.find_spec(part, search)
            search = list(spec.submodule_search_locations or []) if spec else []
        if spec is None or not (spec.origin or "").endswith(".py"):
            raise InputError(f"There is no Python module {source}. Install it, or name its file as file.py:name.")
        path = Path(str(spec.origin)).resolve()
        root = path.parents[source.count(".") + (path.name == "__init__.py")]
    if allowed and not any(path.is_relative_to(Path(f).resolve()) for f in allowed.split(os.pathsep) if f):
        raise InputError(f"{reference} lies outside the folders that {ALLOWED} allows here: {allowed}.")
    if not path.is_file():
        raise InputError(f"{path} does not exist. A path in a study counts from the study's folder.")
    return path, root


def _sources(path: Path, root: Path) -> set[Path]:
    """The file `path`, and the modules that it imports from its own folder or package, directly or not."""
    installed = "site-packages" in root.parts
    inside = root / path.relative_to(root).parts[0] if installed else root
    sources, waiting = set[Path](), [path]
    while waiting:
        file = waiting.pop()
        if file in sources or not file.is_file() or not file.is_relative_to(inside):
            continue
        sources.add(file)
        try:
            nodes = list(ast.walk(ast.parse(file.read_bytes())))
        except SyntaxError:
            continue  # running it reports the line
        for node in nodes:
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
                for alias in node.names:
                    place = file.parents[level - 1] if level else root
                    for part in filter(None, f"{module}.{alias.name}".split(".")):
                        place = place / part
                        waiting += [place.with_suffix(".py"), place / "__init__.py"]
    return sources
