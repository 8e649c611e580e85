"""From files, dicts and frames to messages, and from messages to the facts in force."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, time
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any

from consumers.files import Hints, read_messages, read_table
from indexcalc.book import Book
from indexcalc.definition import Definition
from indexcalc.errors import BadInput
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import Message, doubts, parse
from indexcalc.messages.market import Fx, Trade
from indexcalc.tick_closes import closes_from, cuts
from indexd.frames import Frame, as_csv, is_frame
from indexd.reporter import Reporter

Source = str | PathLike[str] | Iterable[Mapping[str, Any]] | Frame


def read_sources(sources: Sequence[Source], hints: Hints, reporter: Reporter) -> list[Message]:
    messages: list[Message] = []
    with reporter.progress("reading", len(sources)) as advance:
        for number, source in enumerate(sources, 1):
            if isinstance(source, str | PathLike):
                messages += read_messages(Path(source), hints, reporter.warn, reporter.refuse)
            elif is_frame(source):
                text, hinted = as_csv(source), replace(hints, decimal=hints.decimal or "point")
                messages += read_table(f"source {number}", text, hinted, reporter.warn, reporter.refuse)
            elif isinstance(source, Iterable) and not isinstance(source, bytes):
                messages += _read_dicts(
                    f"source {number}", [source] if isinstance(source, Mapping) else source, reporter
                )
            else:
                raise BadInput(f"source {number}: should be a path, messages as dicts, or a frame (got {source!r:.60})")
            advance(1)
    return messages


def _read_dicts(name: str, items: Iterable[Any], reporter: Reporter) -> Iterator[Message]:
    for row, item in enumerate(items, 1):
        fields = {str(key): plain(key, value) for key, value in item.items()} if isinstance(item, Mapping) else item
        for doubt in doubts(fields):
            reporter.warn(f"{name}, row {row}: {doubt}")
        try:
            yield parse(fields)
        except BadInput as error:
            reporter.refuse(type(error)(f"{name}, row {row}: {error}"))


def plain(field: str, value: Any) -> Any:
    """A value from Python, numpy or pandas as the messages take it. NaN and NaT stand for an empty cell."""
    if type(value).__module__ == "numpy":
        value = (value.astype("datetime64[us]") if value.dtype.kind == "M" else value).tolist()
    if type(value).__name__ == "NAType" or value != value:
        return None
    if isinstance(value, datetime) and field not in ("time", "as_of") and value.time() == time.min:
        return value.date()
    return str(value) if isinstance(value, Decimal) else value


def book_of(messages: Sequence[Message], definitions: Iterable[Definition]) -> Book:
    book = Book(message for message in messages if isinstance(message, Fact))
    if ticks := [message for message in messages if isinstance(message, Trade | Fx)]:
        for cut in cuts(definitions):
            for fact in closes_from(ticks, cut):
                book.add(fact)
    return book
