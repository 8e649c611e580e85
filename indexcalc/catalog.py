"""From TOML text to validated definitions and their engines."""

from importlib import import_module
from typing import Any

import rtoml
from pydantic import ValidationError

from indexcalc.dated_changes import first_day
from indexcalc.definition import Definition
from indexcalc.engine import Engine
from indexcalc.errors import BadInput
from indexcalc.messages.codec import describe
from indexcalc.method import Method
from indexcalc.versions import VersionedMethod

_METHODS = {
    "futures": ("indexcalc.futures.method", "RollingFutures"),
    "equity": ("indexcalc.equity.method", "DivisorEquity"),
    "bond": ("indexcalc.bonds.method", "BondIndex"),
}


def _method(name: object) -> type[Method[Any, Any]]:
    if not isinstance(name, str) or name not in _METHODS:
        raise BadInput(f"method: should be one of {', '.join(_METHODS)} (got {name!r:.60})")
    module, attribute = _METHODS[name]
    method: type[Method[Any, Any]] = getattr(import_module(module), attribute)
    return method


def validate(table: dict[str, Any]) -> Definition:
    try:
        definition = _method(table.get("method")).definition_type.model_validate(table)
    except ValidationError as error:
        raise BadInput(describe(error)) from None
    definition.on(definition.start)  # makes every version, and so checks every change
    return definition


def _trim(table: dict[Any, Any], path: tuple[Any, ...], flags: list[tuple[Any, ...]]) -> dict[Any, Any]:
    """Trims the table's texts in place, and notes in `flags` where it has true or false."""
    for key, value in table.items():
        if isinstance(value, str):
            table[key] = value.strip()
        elif isinstance(value, bool):
            flags.append((*path, key))
        elif isinstance(value, dict):
            _trim(value, (*path, key), flags)
        elif isinstance(value, list):
            try:
                table[key] = list(map(str.strip, value))
            except TypeError:
                table[key] = list(_trim(dict(enumerate(value)), (*path, key), flags).values())
    return table


def from_toml(text: str) -> Definition:
    try:
        table = rtoml.loads(text)
    except rtoml.TomlParsingError as error:
        raise BadInput(f"not valid TOML: {' '.join(str(error).split())}") from None
    if not table:
        raise BadInput("the definition is empty")
    flags: list[tuple[Any, ...]] = []
    definition = validate(_trim(table, (), flags))
    # `--start` may pass these dates, so only a file is held to them.
    if definition.last_day < definition.start:
        raise BadInput(f"end: {definition.end} is before start {definition.start}")
    if definition.changes and (first := first_day(definition.changes[0])) < definition.start:
        raise BadInput(f"[[changes]] number 1: from: {first} is before start {definition.start}")
    # pydantic takes `withholding_tax = true` for 1.
    for path in flags:
        value: Any = definition
        if path[0] == "changes":
            value, path = definition.on(first_day(definition.changes[path[1]])), path[2:]
        for key in path:
            value = value[key] if isinstance(value, dict | list | tuple) else getattr(value, str(key), None)
        if type(value) in (int, float):
            raise BadInput(f"{'.'.join(map(str, path))}: should be a number, not true or false")
    return definition


def engine_for(definition: Definition) -> Engine:
    method = _method(definition.method)
    return Engine(VersionedMethod(definition, method) if definition.changes else method(definition))
