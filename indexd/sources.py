"""From files, dicts and frames to messages, and from messages to the facts in force."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, time
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consumers import files
from consumers.files import Hints, Reader
from indexcalc import limits
from indexcalc.arrivals import Arrivals
from indexcalc.book import Book
from indexcalc.definition import Definition
from indexcalc.errors import BadInput
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import Message, doubts, parse
from indexcalc.messages.market import Fx, Trade
from indexcalc.messages.orders import Order
from indexd.frames import Frame, as_csv, is_frame, number_text
from indexd.reporter import Reporter

if TYPE_CHECKING:
    from indexcalc.book.columns import Closes

Source = str | PathLike[str] | Iterable[Mapping[str, Any]] | Frame


def read_sources(sources: Sequence[Source], hints: Hints, reporter: Reporter) -> list[Message]:
    reader = Reader(hints, reporter.warn, reporter.refuse)
    messages = [
        message for name, source in _each(sources, reporter) for message in _read(name, source, reader, reporter)
    ]
    reader.finish()
    return messages


def read_in_bulk(sources: Sequence[Source], hints: Hints, reporter: Reporter) -> "list[Message | Closes]":
    """As `read_sources`, but the closes of a large, plain CSV file come as arrays."""
    from consumers.plain_csv import read_plain, show_to_checks  # they need numpy, which other commands do not wait for

    items: list[Message | Closes] = []
    reader, in_bulk = Reader(hints, reporter.warn, reporter.refuse), {}
    for name, source in _each(sources, reporter):
        if isinstance(source, str | PathLike) and (found := read_plain(Path(source), hints)):
            in_bulk[len(reader.sources)] = found
            reader.sources.append(files.Source(Path(source), hints, reporter.warn, reporter.refuse))
            items += [found.closes, *found.others]
        else:
            items += _read(name, source, reader, reporter)
    show_to_checks(reader, in_bulk)
    reader.finish()
    return items


def _each(sources: Sequence[Source], reporter: Reporter) -> Iterator[tuple[str, Source]]:
    with reporter.progress("reading", len(sources)) as advance:
        for number, source in enumerate(sources, 1):
            yield f"source {number}", source
            advance(1)


def _read(name: str, source: Source, reader: Reader, reporter: Reporter) -> Iterable[Message]:
    if isinstance(source, str | PathLike):
        return reader.file(Path(source))
    if is_frame(source):
        text = as_csv(source)
        return reader.table(name, text) if text.strip('"\n') else ()  # no messages make a frame with no columns
    if isinstance(source, Iterable) and not isinstance(source, bytes):
        return _read_dicts(name, [source] if isinstance(source, Mapping) else source, reporter)
    raise BadInput(f"{name}: should be a path, messages as dicts, or a frame (got {source!r:.60})")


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
    if isinstance(value, float) and field == "id":
        return number_text(value)
    return str(value) if isinstance(value, Decimal) else value


def book_of(
    messages: "Sequence[Message | Closes]",
    definitions: Sequence[Definition],
    max_tick_factor: float = limits.TICK_FACTOR,
    warn: Callable[[str], None] = lambda text: None,
) -> Book:
    book = Book()
    arrivals = Arrivals(book, warn)
    for message in messages:
        if isinstance(message, Fact):
            arrivals.add(message)
        elif isinstance(message, Order):
            warn(f"the {message.type} by {message.by} is an order for a daemon, and changes nothing here")
        elif not isinstance(message, Message):
            message.add_to(book)
    if ticks := [message for message in messages if isinstance(message, Trade | Fx)]:
        from indexcalc.ticks.closes import add_closes  # it needs numpy, which is slow to import

        add_closes(book, ticks, definitions, max_tick_factor, warn)
    return book
