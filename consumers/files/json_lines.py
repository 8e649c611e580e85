"""Messages from JSON Lines, or from one JSON document. Dates and times may be spelled as in a table."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, filterfalse, islice
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from consumers.files import dates
from consumers.files.cells import settle
from consumers.files.grid import Grid, Table
from consumers.files.header import Header
from consumers.files.source import Source
from consumers.files.text import as_cell, as_it_looks
from consumers.files.vocabulary import KINDS, keyword
from indexcalc.errors import BadInput
from indexcalc.messages.codec import MODELS, Message, doubts, parse

Item = tuple[int, str, dict[str, Any]]  # its line, its place in that line's array, and the object
_WHEN = frozenset(name for name, kind in KINDS.items() if kind in ("date", "time"))
_is_iso = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:[\d.]+(Z|[+-]\d\d:\d\d))?").fullmatch
_START = re.compile(r'(?:\s*+(?:#|//)[^\n]*+)*+\s*+(?:\{\s*+["}]|\[\s*+[{\]])')
# The first value is laid out over several lines, rather than whole or broken on its own.
_SPANS_LINES = re.compile(r'\{$|\[(?!.*\],*$)|.*,\n"', re.MULTILINE)
_NEXT = re.compile(r"[^\s,]")


def is_json(path: Path, text: str) -> bool:
    return path.suffix.lower() in (".json", ".jsonl", ".ndjson") or bool(_START.match(text))


def _document(source: Source, text: str) -> Iterator[tuple[int, Any]]:
    """Each element of an array, or each of a run of values, with the line on which it begins."""
    decoder, line, counted, in_array = json.JSONDecoder(), 1, 0, text.lstrip().startswith("[")
    at = text.index("[") + 1 if in_array else 0
    while start := _NEXT.search(text, at):
        at = start.start()
        line, counted = line + text.count("\n", counted, at), at
        if in_array and text[at] == "]":
            in_array, at = False, at + 1
            continue
        try:
            value, at = decoder.raw_decode(text, at)
        except (RecursionError, ValueError) as error:
            cause = getattr(error, "msg", "nested too deeply, or a number is too long")
            raise source.error(f"not JSON: {cause}", getattr(error, "lineno", line)) from None
        yield line, value
    if in_array:
        raise source.error("not JSON: the array is not closed; the file seems cut short", text.count("\n") + 1)


def _values(source: Source, text: str) -> Iterator[tuple[int, Any]]:
    lines = ["" if line.lstrip().startswith(("#", "//")) else line for line in text.split("\n")]
    if _SPANS_LINES.match("\n".join(filter(None, map(str.strip, lines[:100])))):
        yield from list(_document(source, "\n".join(lines)))
        return
    for number, line in enumerate(lines, 1):
        if line := line.strip().lstrip("\ufeff").removesuffix(","):
            try:
                yield number, from_json(line, allow_inf_nan=True)
            except ValueError as error:
                source.refuse(f"not JSON: {str(error).replace('line 1 column', 'column')}", number)


def _items(source: Source, text: str) -> Iterator[Item]:
    """Every object but the bookkeeping of an export."""
    for line, value in _values(source, text):
        for place, item in enumerate(value, 1) if isinstance(value, list) else [(0, value)]:
            where = f"item {place}: " if place else ""
            if not isinstance(item, dict):
                source.refuse(f"{where}a message is a JSON object, not {item!r:.60}", line)
            elif item.get("type") != "record":
                yield line, where, {k: as_it_looks(v).strip() if isinstance(v, str) else v for k, v in item.items()}


def _as_grid(source: Source, items: list[Item]) -> Grid:
    titles = list({title: None for _, _, item in items for title in item})
    defaults = {"type": source.hint("type")}
    columns = [[as_cell(item.get(title, defaults.get(title))) for _, _, item in items] for title in titles]
    header, source.is_typed = Header(titles, source.hints.columns_for(source.path)), True
    return Grid(source, header, items[0][0], ",", {}, columns, [line for line, _, _ in items])


def _spelled(item: dict[str, Any]) -> dict[str, str]:
    """The dates and times that are written otherwise than on the topics."""
    texts = {name: str(item[name]) for name in item if name in _WHEN and not _is_iso(str(item[name]))}
    return texts and {name: text for name, text in texts.items() if dates.is_date(text) or dates.is_epoch(text)}


def _messages(source: Source, text: str, items: Iterator[Item]) -> Iterator[tuple[int, Message]]:
    order, zone, warned = "", source.hint("timezone"), set[str]()
    for line, place, item in items:
        if isinstance(item.get("type"), str) and item["type"] not in MODELS:
            item["type"] = keyword("type", item["type"])
        for name, value in _spelled(item).items():
            if not order:
                again = _items(replace(source, on_refusal=lambda error: None), text)
                lines, cells = zip(
                    *((n, cell) for n, _, each in again for cell in _spelled(each).values()), strict=True
                )
                order = settle(source, "date_order", [Table({"date": list(cells)}, lines)])
            with suppress(ValueError):  # validation then names it
                is_date = KINDS[name] == "date"
                item[name] = dates.read_date(value, name, order) if is_date else dates.read_time(value, order, zone)
        for doubt in filterfalse(warned.__contains__, doubts(item)):
            warned.add(doubt)
            source.warn(f"{place}{doubt}", line)
        try:
            yield line, parse(item)
        except BadInput as error:
            source.refuse(f"{place}{error}", line, type(error))


def read(source: Source, text: str) -> Grid | Iterator[tuple[int, Message]]:
    """Each message with its line. If the first object has no type, the objects are a vendor's rows."""
    items, source.layout = _items(source, text), "JSON"
    first = list(islice(items, 1))
    if first and "type" not in first[0][2]:
        return _as_grid(source, [*first, *items])
    return _messages(source, text, chain(first, items))
