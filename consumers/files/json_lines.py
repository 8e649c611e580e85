"""Messages from JSON Lines, or from one JSON document. Dates and times may be spelled as in a table."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from consumers.files import dates
from consumers.files.cells import pair, settle
from consumers.files.grid import Table
from consumers.files.header import is_day
from consumers.files.source import Source
from consumers.files.text import as_it_looks
from consumers.files.vocabulary import KINDS, SUBJECT, keyword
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


def _spelled(item: Any) -> dict[str, str]:
    """The dates and times that are written otherwise than on the topics."""
    texts = item.items() if isinstance(item, dict) else ()
    return {
        name: str(value)
        for name, value in texts
        if (KINDS.get(name) == "date" and isinstance(value, str) and not dates.is_iso(value) and dates.is_date(value))
        or (KINDS.get(name) == "time" and not dates.is_iso_time(str(value)) and is_day(str(value)))
    }


def _date_order(source: Source, text: str) -> str:
    items = _items(replace(source, on_refusal=lambda error: None), text)
    placed = [(line, value) for line, _, item in items for value in _spelled(item).values()]
    return settle(source, "date_order", [Table({"date": [each for _, each in placed]}, [line for line, _ in placed])])


def messages(source: Source, text: str) -> Iterator[tuple[int, Message]]:
    """Each message with its line. The flags fill in every object of a file whose first object has no type."""
    order, kind, zone = cache(partial(_date_order, source, text)), source.hint("type"), source.hint("timezone")
    unsaid, warned, flags = None, set(), source.hints.columns_for(source.path)
    for line, place, item in _items(source, text):
        if isinstance(item, dict):
            for role, heading in (flag for flag in flags if flag[1] in item):
                item[role] = item.pop(heading)
                source.flags_used.add((role, heading))
            if unsaid is None:
                unsaid = {"type": kind} if kind and "type" not in item else {}
                if kind and unsaid and SUBJECT[kind] not in ("", *item):
                    name = source.subject(kind)
                    unsaid[SUBJECT[kind]] = (
                        name.upper() if kind == "settlement" else pair(name) if "fx" in kind else name
                    )
            item = unsaid | item if unsaid else item
            if isinstance(item.get("type"), str) and item["type"] not in MODELS:
                item["type"] = keyword("type", item["type"])
            for name, value in _spelled(item).items():
                settled, is_date = order(), KINDS[name] == "date"
                with suppress(ValueError):  # validation then names it
                    item[name] = (
                        dates.read_date(value, name, settled) if is_date else dates.read_time(value, settled, zone)
                    )
        for doubt in doubts(item):
            if doubt not in warned:
                warned.add(doubt)
                source.warn(f"{place}{doubt}", line)
        try:
            yield line, parse(item)
        except BadInput as error:
            source.refuse(f"{place}{error}", line, type(error))
