"""The message fields, taken from the models, and the words that files use for them, from layouts.toml."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields
from datetime import date, datetime
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from indexcalc.messages.codec import MODELS

PERCENTAGES = frozenset({"percent", "yield", "coupon"})
MONEY = frozenset({"price", "bid", "ask", "amount", "market_cap", "adv", "stripped", "central_bank"})
SUBJECTS = ("instrument", "pair", "series")
# The types with one figure a day, and the field for it.
DAILY = {"close": "price", "settlement": "price", "fx_close": "rate", "rate": "percent"}


class Layout(NamedTuple):
    name: str = ""
    has: frozenset[str] = frozenset()
    type: str | None = None
    adjusted: str | None = None
    timezone: str | None = None
    columns: Mapping[str, str | list[str]] = {}
    skip: Mapping[str, list[str]] = {}


def fold(text: str) -> str:
    """`Mod. Duration` as `mod_duration`."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    return fold(text).replace("_", "")


def _keys(texts: str) -> list[str]:
    return [key(text) for text in texts.split(",") if text]


def _leaves(annotation: Any) -> Iterator[Any]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is None or origin is Literal:
        yield annotation
    else:
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from _leaves(argument)


_TYPES: dict[str, list[Any]] = {"cancelled": [bool]}
for _field in (field for model in MODELS.values() for field in fields(model)):
    _TYPES.setdefault(_field.name.rstrip("_"), []).extend(_leaves(_field.type))
_WORDS = {name: {key(word): word for leaf in leaves for word in get_args(leaf)} for name, leaves in _TYPES.items()}
_WORDS["type"]["nationalization"] = "nationalisation"
_KINDS = {float: "number", int: "number", date: "date", datetime: "time", bool: "boolean"}
# Every field of every message, and what it holds.
KINDS = {name: "keyword" if _WORDS[name] else _KINDS.get(leaves[0], "text") for name, leaves in _TYPES.items()}
REQUIRED = {kind: {f.name for f in fields(model) if f.default is MISSING} - {"type"} for kind, model in MODELS.items()}
# The field that --instrument stands for.
SUBJECT = {kind: next((name for name in SUBJECTS if name in REQUIRED[kind]), "") for kind in MODELS}

_DATA = tomllib.loads(Path(__file__).with_name("layouts.toml").read_text("utf-8"))
LABELS = [*_keys(_DATA["headings"].pop("label")), ""]
# A role is a field, or something else that a column may hold, such as a close or a dividend.
ROLES = {role: [key(role), *_keys(_DATA["headings"].get(role, ""))] for role in (*KINDS, *_DATA["headings"])}
HEADINGS = frozenset(heading for headings in ROLES.values() for heading in headings)
LAYOUTS = [Layout(name, frozenset(_keys(row.pop("has"))), **row) for name, row in _DATA["layouts"].items()]
CURRENCIES = {code: each.split()[0] for each in _DATA["currencies"]["codes"].split(",") for code in each.split()}


def keyword(name: str, text: str) -> str:
    """The field's own spelling of a keyword, such as `fx_close` for `FX Close`; else the text."""
    return text if re.search(r"[^\w\s./-]", text) else _WORDS.get(name, {}).get(key(text), text)


def series_meaning(title: str, *, all_rates: bool = True) -> tuple[str, str] | None:
    """The message type and the pair or rate that a central bank's name for a series stands for."""
    for pattern, (kind, name) in (_DATA["series"] | (_DATA["rates"] if all_rates else {})).items():
        if match := re.fullmatch(pattern, title[:200].upper()):
            halves = match.expand(name).split("/")
            if len(halves) == 1 or all(half in CURRENCIES for half in halves):
                return kind, "".join(CURRENCIES.get(half, half) for half in halves)
    return None
