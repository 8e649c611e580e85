"""Messages from JSON Lines, or from one JSON document. Only dates may be spelled otherwise than on the topics."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from consumers.files import checks, dates, subject
from consumers.files.doubt import Doubt
from consumers.files.source import Source
from consumers.files.text import as_it_looks
from consumers.files.vocabulary import keyword, kinds, subject_field
from indexcalc.errors import BadInput
from indexcalc.messages.codec import MODELS, Message, doubts, parse

_COMMENTS = ("#", "//")
_START = re.compile(r'(?:\s*+(?:#|//)[^\n]*+)*+\s*+(?:\{\s*+["}]|\[\s*+[{\]])')
_BETWEEN = re.compile(r"[\s,]*")


def is_json(path: Path, text: str) -> bool:
    return path.suffix.lower() in (".json", ".jsonl", ".ndjson") or bool(_START.match(text))


def _spans_lines(lines: list[str]) -> bool:
    """Whether the first value is laid out over several lines, rather than whole or broken on its own."""
    first, second, *_ = [*(line.strip() for line in lines[:100] if line.strip()), "", ""]
    if first in ("[", "{") or (first.startswith("[") and not first.rstrip(",").endswith("]")):
        return True
    return first.endswith(",") and second.startswith('"')


def _document(source: Source, text: str) -> Iterator[tuple[int, Any]]:
    """Each element of an array, or each of a run of values, with the line on which it begins."""
    decoder, line, counted = json.JSONDecoder(), 1, 0
    at = len(text) - len(text.lstrip())
    in_array = text.startswith("[", at)
    at += in_array
    while True:
        gap = _BETWEEN.match(text, at)
        at = gap.end() if gap else at
        line, counted = line + text.count("\n", counted, at), at
        if at == len(text):
            if in_array:
                raise source.error("not JSON: the array is not closed; the file seems cut short", line)
            return
        if in_array and text[at] == "]":
            in_array, at = False, at + 1
            continue
        try:
            value, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise source.error(f"not JSON: {error.msg}", error.lineno) from None
        except (RecursionError, ValueError):
            raise source.error("not JSON: nested too deeply, or a number is too long", line) from None
        yield line, value


def _values(source: Source, text: str) -> Iterator[tuple[int, Any]]:
    lines = ["" if line.lstrip().startswith(_COMMENTS) else line for line in text.split("\n")]
    if _spans_lines(lines):
        yield from list(_document(source, "\n".join(lines)))
        return
    for number, line in enumerate(lines, 1):
        if line := line.strip().lstrip("\ufeff").removesuffix(","):
            try:
                value = from_json(line, allow_inf_nan=True)
            except ValueError as error:
                source.refuse(f"not JSON: {str(error).replace('line 1 column', 'column')}", number)
            else:
                yield number, value


def _items(source: Source, text: str) -> Iterator[tuple[int, str, Any]]:
    """Every object but the bookkeeping of an export, with its line and its place in that line's array."""
    for line, value in _values(source, text):
        for place, item in enumerate(value, 1) if isinstance(value, list) else [(0, value)]:
            if isinstance(item, dict):
                if item.get("type") == "record":
                    continue
                item = {k: as_it_looks(v).strip() if isinstance(v, str) else v for k, v in item.items()}
            yield line, f"item {place}: " if place else "", item


def _unsaid(source: Source, first: dict[str, Any]) -> dict[str, str]:
    """What the flags add to every object of a file whose first object has no type."""
    kind = source.hint("type")
    if "type" in first or kind is None:
        return {}
    field = subject_field(kind)
    if field is None or field in first:
        return {"type": kind}
    return {"type": kind, field: subject.name_for(source, kind, field)}


def _spelled_dates(item: Any) -> dict[str, str]:
    """The date fields that are not in ISO form."""
    return {
        name: value
        for name, value in (item.items() if isinstance(item, dict) else ())
        if isinstance(value, str) and kinds().get(name) == "date" and not dates.is_iso(value) and dates.is_date(value)
    }


def _date_order(source: Source, text: str) -> str:
    lines: dict[str, int] = {}
    for line, _, item in _items(replace(source, on_refusal=lambda error: None), text):
        for value in _spelled_dates(item).values():
            lines.setdefault(value, line)
    try:
        return dates.date_order(lines, tuple, source.hint("date_order"))
    except Doubt as doubt:
        raise doubt.error(source, lambda cells: min((lines[each], each) for each in cells)) from None


def _respell_dates(item: dict[str, Any], order: Callable[[], str]) -> None:
    for name, value in _spelled_dates(item).items():
        settled = order()
        with suppress(ValueError):  # validation then names it
            item[name] = dates.read_date(value, name, settled)


def messages(source: Source, text: str) -> Iterator[Message]:
    unsaid, names, order = None, set(), cache(partial(_date_order, source, text))
    warned: set[str] = set()
    for line, place, item in _items(source, text):
        if isinstance(item, dict):
            unsaid = _unsaid(source, item) if unsaid is None else unsaid
            item = unsaid | item if unsaid else item
            if isinstance(kind := item.get("type"), str) and kind not in MODELS:
                item["type"] = keyword("type", kind)
            _respell_dates(item, order)
        for doubt in doubts(item):
            if doubt not in warned:
                warned.add(doubt)
                source.warn(f"{place}{doubt}", line)
        try:
            message = parse(item)
        except BadInput as error:
            source.refuse(f"{place}{error}", line, type(error))
        else:
            names.add(getattr(message, "instrument", None) or "")
            yield message
    checks.look_alikes(source, names)
