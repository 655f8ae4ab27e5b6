"""What programs can depend on, as the installed premia has it."""

import dataclasses
import inspect
import json
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
import typer
import yaml

from premia import core, flows
from premia.cli.main import app
from premia.core.settings import Settings

# Members of exported classes that only premia's own code calls, and that are no promise.
_INTERNAL = {
    "CountParams": {"scaled"},
    "Histories": {"parts", "prior_scale", "where"},
}


def exports():
    found = {}
    for module in (core, flows):
        for name in module.__all__:
            found |= _export(f"{module.__name__}.{name}", getattr(module, name))
    return found


def _export(name, value):
    if inspect.isclass(value) and issubclass(value, Exception):
        return {f"{name} is a {base.__name__}": True for base in value.__mro__[:-2]}
    found = _signature(name, getattr(value, "fn", value))
    if dataclasses.is_dataclass(value):
        fields = [field.name for field in dataclasses.fields(value)]
        for member in sorted({*dir(value), *fields} - _INTERNAL.get(value.__name__, set())):
            if not member.startswith("_"):
                method = getattr(value, member, None)
                found[f"{name}.{member}"] = True
                found |= _signature(f"{name}.{member}", method) if inspect.isroutine(method) else {}
    return found


def _signature(name, function):
    found = {name: True}
    for place, given in enumerate(inspect.signature(function).parameters.values()):
        found[f"{name}({given.name})"] = {
            "place": None if given.kind is given.KEYWORD_ONLY else place,
            "required": given.default is given.empty,
            "default": None if given.default is given.empty else repr(given.default),
        }
    return found


def commands():
    main, found = typer.main.get_command(app), {}
    for name, command in {"premia": main, **main.commands}.items():
        found[name] = True
        arguments = [given for given in command.params if given.param_type_name == "argument"]
        for given in command.params:
            spellings = [arguments.index(given) + 1] if given in arguments else given.opts
            for spelling in spellings:
                found[f"{name}({spelling})"] = {
                    "required": given.required,
                    "default": None if given.required else str(given.default),
                    "repeats": given.multiple or given.nargs == -1,
                }
                for choice in given.type_descriptor.choices or ():
                    found[f"{name}({spelling}) takes {choice}"] = True
    return found


def settings():
    """Each setting's default, the words that it takes, and the columns that can be mapped."""
    found, defaults = {}, Settings()
    for name, section in defaults:
        if not hasattr(section, "model_dump"):
            found[name] = section
            continue
        schemas = section.model_json_schema()["properties"]
        for key, default in section.model_dump(mode="json").items():
            found[f"{name}.{key}"] = default
            found |= {f"{name}.{key} takes {word}": True for word in _words(schemas[key])}
        found |= {f"{name}.columns.{column}": True for column in getattr(section, "COLUMNS", ())}
    return found


def _words(schema):
    inner = [*schema.get("anyOf", ()), *filter(None, [schema.get("items")])]
    return [*schema.get("enum", ()), *(word for each in inner for word in _words(each))]


def views(workspace):
    with duckdb.connect(workspace / "warehouse.duckdb", read_only=True) as connection:
        columns = connection.sql(
            "SELECT table_name || '.' || column_name, data_type, column_index "
            "FROM duckdb_columns() WHERE NOT internal "
            "AND table_name IN (SELECT view_name FROM duckdb_views()) ORDER BY table_name, 3"
        )
        return {name: f"{place} {kind}" for name, kind, place in columns.fetchall()}


def published(workspace):
    """Of the version in force."""
    pointer = json.loads((workspace / "published" / "current.json").read_text())
    found = {f"current.json {name}": type(value).__name__ for name, value in pointer.items()}
    for file in ("schedule.json", "history.json"):
        first, *_ = json.loads((workspace / "published" / file).read_text())
        found |= {f"{file} {name}": True for name in first}
    rates = workspace / "published" / Path(pointer["premia"]).with_name("rates.json")
    found |= {f"rates.json {name}": True for name in json.loads(rates.read_text())}
    for table in ("premia", "parameters"):
        for place, field in enumerate(pq.read_schema(workspace / "published" / pointer[table])):
            found[f"{table}.parquet {field.name}"] = f"{place + 1} {field.type}"
    return found


def entry_points():
    """A Prefect server keeps these from deploying, and calls them after an upgrade."""
    from prefect.deployments.runner import RunnerDeployment
    from prefect.types.entrypoint import EntrypointType

    file = Path(core.__file__).parents[1] / "deployments" / "prefect.yaml"  # of a checkout
    found = {}
    for pooled in yaml.safe_load(file.read_text())["deployments"]:
        flow = getattr(flows, pooled["entrypoint"].rpartition(".")[2])
        served = RunnerDeployment.from_flow(flow, "job", entrypoint_type=EntrypointType.MODULE_PATH)
        for entry_point in (pooled["entrypoint"], served.entrypoint):
            found[entry_point] = {"flow": flow.name, "parameters": list(pooled["parameters"])}
    return found


NAMES = (exports, commands, settings)
