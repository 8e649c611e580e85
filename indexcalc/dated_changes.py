"""A definition's `[[changes]]` tables: what they may say, and how one is laid over the keys before it."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

from pydantic import ValidationError

from indexcalc.errors import BadInput
from indexcalc.messages.codec import adapter, describe
from indexcalc.messages.fields import Day

Change = Mapping[str, Any]

_FIXED = {
    **dict.fromkeys(("id", "method", "currency", "siblings"), "cannot change; that would be another index"),
    **dict.fromkeys(
        ("start", "base_date", "base_level", "end", "live_date", "isin", "ric", "ticker", "changes"),
        "holds for the index's whole life, so it belongs above the first table of the file",
    ),
}
# A new value of such a key leaves only these keys of its table standing, since the others belong to the old value.
_KEPT_AFTER = {"scheme": ("priced_on",), "rules": ("min_years", "min_rating", "first")}


def first_day(change: Change) -> date:
    if "from" not in change:
        raise BadInput("from: Field required")
    try:
        day: date = adapter(Day).validate_python(change["from"])
    except ValidationError as error:
        raise BadInput(f"from: {describe(error)} (got {change['from']!r:.60})") from None
    return day


def _unset(change: Change) -> list[str]:
    names = change.get("unset", [])
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise BadInput('unset: should be a list of keys, such as ["selection.top"]')
    return names


def _dotted(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        yield from (f"{key}.{inner}" for inner in _dotted(value)) if isinstance(value, dict) else (key,)


def _set(change: Change) -> dict[str, Any]:
    return {key: value for key, value in change.items() if key not in ("from", "unset")}


def changed_keys(change: Change) -> list[str]:
    """Such as `selection.universe`."""
    return sorted({*_dotted(_set(change)), *_unset(change)})


def _merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    for key, kept in _KEPT_AFTER.items():
        if key in new and new[key] != old.get(key):
            old = {name: old[name] for name in kept if name in old}
    tables = {key for key in new if isinstance(new[key], dict) and isinstance(old.get(key), dict)}
    return {**old, **new} | {key: _merged(old[key], new[key]) for key in tables}


def applied(keys: dict[str, Any], change: Change) -> dict[str, Any]:
    """The keys from the change's date on. A table changes key by key, and a list as a whole. `keys` is used up."""
    if not (changed := changed_keys(change)):
        raise BadInput("it changes no key")
    for key in (name.partition(".")[0] for name in changed):
        if key in _FIXED:
            raise BadInput(f"{key}: {_FIXED[key]}")
    for name in _unset(change):
        table, _, key = name.rpartition(".")
        inner = keys.get(table) if table else keys
        if not isinstance(inner, dict) or key not in inner:
            raise BadInput(f"unset: there is no key {name!r:.60}")
        del inner[key]
    result = _merged(keys, _set(change))
    if "ticks" in {name.partition(".")[0] for name in changed} and not (keys.get("ticks") and result.get("ticks")):
        raise BadInput("ticks: add or remove [ticks] itself, which alters no close")
    return result
