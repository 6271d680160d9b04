"""Everything that a release promises, as plain data.

At a release, record it beside the earlier records, which never change:

    python tests/released/surface.py > tests/released/VERSION.json
"""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import click
from click.testing import CliRunner
from pydantic import BaseModel

import branchwise
from branchwise.cli.main import branchwise as cli
from branchwise.models.markets.catalogue import MARKETS
from branchwise.models.portfolios.catalogue import PORTFOLIOS

ROOT = Path(__file__).parents[2]
INPUTS = ROOT / "tests/stored/0.2.0/inputs"
RUN = [
    *("--set", "horizon.periods=[1, 1]", "--set", "tree.branching=[4, 4]", "--set", "sampling.iterations=1"),
    *("--set", "evaluation.paths=10", "--set", "evaluation.replications=1", "--no-prefect"),
]


def arguments(function):
    """Name, kind and default of each, in order. A default that is not plain data counts only as being there."""

    def default(value):
        plain = value is None or isinstance(value, str | int | float | tuple)
        return "required" if value is inspect.Parameter.empty else repr(value) if plain else "optional"

    return [[p.name, p.kind.name, default(p.default)] for p in inspect.signature(function).parameters.values()]


def public_names():
    """Each function, class and method with its arguments, and each attribute with None."""
    found = {}
    for name in branchwise.__all__:
        item = getattr(branchwise, name)
        is_built = dataclasses.is_dataclass(item) or name == "SolveError"
        found[name] = arguments(item) if is_built or inspect.isfunction(item) else None
        if not inspect.isclass(item):
            continue
        own = [list(vars(kind)) for kind in item.__mro__ if kind.__module__.startswith("branchwise")]
        for member in (member for members in own for member in members if not member.startswith(("_", "model_"))):
            value = getattr(item, member)
            is_method = (
                inspect.isroutine(value) and callable(value) and member not in getattr(item, "__annotations__", {})
            )
            found[f"{name}.{member}"] = arguments(value) if is_method else None
        found |= {f"{name}({kind.__name__})": None for kind in item.__mro__ if issubclass(kind, Exception)}
    return found


def contracts():
    """The members that a plug-in must have."""
    return {
        kind.__name__: sorted(member for member in vars(kind) if not member.startswith("_"))
        for kind in (branchwise.Market, branchwise.Portfolio)
    }


def commands():
    """Per command, each flag or argument, and each of its choices."""
    found = {}
    for name, command in cli.commands.items():
        parts = [f"argument {i}" for i, p in enumerate(command.params) if isinstance(p, click.Argument)]
        for parameter in command.params:
            spellings = parameter.opts if isinstance(parameter, click.Option) else []
            takes = " (flag)" if getattr(parameter, "is_flag", False) else " (many)" if parameter.multiple else ""
            parts += [f"{spelling}{takes}" for spelling in spellings]
            parts += [f"{parameter.opts[0]}={choice}" for choice in getattr(parameter.type, "choices", ())]
        found[name] = sorted(parts)
    return found


def _keys_of(schema, definitions, prefix):
    """Dotted keys, and `key=choice` for each choice."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    keys = {f"{prefix}={choice}" for choice in schema.get("enum", ())}
    for option in schema.get("anyOf", ()):
        keys |= _keys_of(option, definitions, prefix)
    if isinstance(schema.get("additionalProperties"), dict):
        keys |= _keys_of(schema["additionalProperties"], definitions, f"{prefix}.*")
    for name, inner in schema.get("properties", {}).items():
        keys |= {f"{prefix}.{name}", *_keys_of(inner, definitions, f"{prefix}.{name}")}
    return keys


def study_keys():
    models: dict[str, type[BaseModel]] = {"study": branchwise.Study} | PORTFOLIOS | MARKETS
    schemas = {name: model.model_json_schema() for name, model in models.items()}
    return sorted(key for name, schema in schemas.items() for key in _keys_of(schema, schema.get("$defs", {}), name))


def json_keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in json_keys(item, f"{prefix}[]")}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, inner in items for key in (f"{prefix}.{name}", *json_keys(inner, f"{prefix}.{name}"))}


def answer(*words):
    return json.loads(CliRunner().invoke(cli, [*map(str, words), "--json"]).stdout)


def printed_keys(folder):
    """The keys that --json prints for the paper's investor."""
    run = answer("run", *RUN, "--out", folder / "run")
    answers = {
        "run": run,
        "solve": answer("solve", run["iterations"][0]["smps"], "--evpi", "--out", folder / "solve"),
        "calibrate": answer("calibrate", "var", ROOT / "examples/tutorial/returns.csv"),
        "failure": answer("solve", folder / "nothing"),
    }
    return {name: sorted(json_keys(value)) for name, value in answers.items()}


def pension_keys(folder):
    """The keys that every other command's --json prints, for a pension scheme where the command takes a study."""
    study, tables = INPUTS / "scheme.toml", ROOT / "examples/scheme"
    small = ("--set", "sampling.collapse=mean", "--set", "tree.branching=[6, 5]")
    history = ("--from", "2011-12", "--to", "2013-12", "--returns", INPUTS / "returns.csv")

    def stored(name, *words):
        return answer(*words, "--no-prefect", "--out", folder / name)

    run = stored("pension", "run", study)
    stored("other", "run", study, *small, "--set", "evaluation.replications=3")
    answers = {
        "run": run,
        "check": answer("check", study),
        "check frc": answer("check", "frc"),
        "check watson": answer("check", "watson"),
        "check with tables": answer("check", tables / "scheme.toml"),
        "calibrate curve": answer("calibrate", "curve", INPUTS / "rates.csv"),
        "calibrate assumptions": answer(
            "calibrate", "assumptions", tables / "assumptions.csv", tables / "correlation.csv"
        ),
        "solve --sample": answer("solve", run["iterations"][0]["smps"], "--sample", "--tolerance", "1"),
        "stress": stored("stress", "stress", folder / "pension"),
        "explain": stored("explain", "explain", folder / "pension"),
        "frontier": stored("frontier", "frontier", study, "--values", "0.2,1", *small),
        "backtest": stored("backtest", "backtest", study, *history, *small),
        "compare": stored("compare", "compare", folder / "pension", folder / "other"),
    }
    assert not [name for name, value in answers.items() if "error" in value]
    return {name: sorted(json_keys(value)) for name, value in answers.items()}


def deployments():
    """Each deployment as a server stores it, by entrypoint."""
    import yaml
    from prefect.flows import load_flow_from_entrypoint

    found = {}
    for declared in yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]:
        flow = load_flow_from_entrypoint(declared["entrypoint"])
        found[declared["entrypoint"]] = {
            "flow": flow.name,
            "names": [*found.get(declared["entrypoint"], {}).get("names", ()), declared["name"]],
            "pool": declared["work_pool"]["name"],
            "arguments": arguments(flow.fn),
            "schema": flow.parameters.model_dump_for_openapi(),
        }
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record = {part.__name__: part() for part in (public_names, contracts, commands, study_keys, deployments)}
        record |= {part.__name__: part(Path(scratch)) for part in (printed_keys, pension_keys)}
    sections = (
        f" {json.dumps(name)}: "
        + (
            "{\n" + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items()) + "\n }"
            if isinstance(part, dict)
            else json.dumps(part)
        )
        for name, part in record.items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
