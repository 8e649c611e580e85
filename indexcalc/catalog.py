"""From TOML text to validated definitions and their engines."""

from importlib import import_module
from typing import Any

import rtoml
from pydantic import ValidationError

from indexcalc.definition import Definition
from indexcalc.engine import Engine
from indexcalc.errors import BadInput
from indexcalc.messages.codec import describe
from indexcalc.method import Method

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
        return _method(table.get("method")).definition_type.model_validate(table)
    except ValidationError as error:
        raise BadInput(describe(error)) from None


def from_toml(text: str) -> Definition:
    try:
        return validate(rtoml.loads(text))
    except rtoml.TomlParsingError as error:
        raise BadInput(f"not valid TOML: {' '.join(str(error).split())}") from None


def engine_for(definition: Definition) -> Engine:
    return Engine(_method(definition.method)(definition))
