"""Warnings about messages that are valid but may not mean what was intended. They look at all of a command's files."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple

from consumers.files.cells import currency
from consumers.files.source import Source
from indexcalc.fx import major
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import fields_of, plain
from indexcalc.messages.market import Equity

_PRICES = ("close", "settlement", "evaluation", "fx_close", "last_trade", "trade", "fx")
_MOST_CLASHES = 10
_key = attrgetter("type", "subject", "date")


class _Row(NamedTuple):
    source: Source
    line: int
    message: Any


def _rows(sources: Sequence[Source]) -> Iterator[_Row]:
    return (
        _Row(each, line, message) for each in sources for line, message in zip(each.lines, each.messages, strict=True)
    )


def _day(price: Any) -> date:
    return price.time.date() if price.type in ("trade", "fx") else price.date  # type: ignore[no-any-return]


def look_alikes(source: Source) -> None:
    """Names are taken as they are, so `BAC` and `bac` are two instruments."""
    fields = {name for kind in {each.type for each in source.messages} for name in fields_of(kind)}
    for field in sorted(fields & {"instrument", "series", "index", "industry"}):
        seen: dict[str, str] = {}
        for name in sorted({getattr(each, field, None) or "" for each in source.messages}):
            if (other := seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)) != name:
                source.warn(f"{other!r} and {name!r} look alike, but are read as two different names")
                break


def _clashes(sources: Sequence[Source]) -> Iterator[tuple[_Row, _Row]]:
    hashes = [hash(_key(each)) for source in sources for each in source.messages if isinstance(each, Fact)]
    repeated = {each for each, count in Counter(hashes).items() if count > 1} if len(set(hashes)) < len(hashes) else ()
    seen: dict[object, _Row] = {}
    for row in _rows(sources) if repeated else ():
        if isinstance(fact := row.message, Fact) and hash(_key(fact)) in repeated:
            before, seen[fact.identity, fact.rank] = seen.get((fact.identity, fact.rank), row), row
            if before.message != fact and type(before.message) is type(fact):  # A cancellation is no accident.
                yield before, row


def clashes(sources: Sequence[Source]) -> None:
    """Two versions of a fact that only their order decides between are often two facts, such as two dividends."""
    found = list(_clashes(sources))
    for before, (source, line, fact) in found[:_MOST_CLASHES]:
        old, new = plain(before.message), plain(fact)
        values = ", ".join(f"{n} {old.get(n)} and {new.get(n)}" for n in {**old, **new} if old.get(n) != new.get(n))
        first = before.source.place(before.line) + f" of {before.source.path}" * (before.source is not source)
        result = "The later wins" + "; if both were paid, give each an id" * (fact.type == "dividend")
        source.warn(f"{first} and {source.place(line)} are one fact, {fact.label}, with {values:.200}. {result}")
    if len(found) > _MOST_CLASHES:
        sources[-1].on_warning(f"{len(found) - _MOST_CLASHES} more facts have two rows with different values")


def _unit(code: str) -> tuple[str, bool]:
    """GBp and GBX are one."""
    return major(code), major(code) != code


def currencies(sources: Sequence[Source]) -> None:
    """A close has no currency of its own, so one that stands beside it must not say other than what will be used."""
    known: dict[str, set[str]] = {}
    stated: dict[tuple[str, str], _Row] = {}
    for row in _rows(sources) if any(each.currencies for each in sources) else ():
        if row.message.type == "close" and (cell := row.source.currencies.get(row.line, "").strip()).isalpha():
            stated.setdefault((row.message.instrument, currency(cell)), row)
        elif isinstance(row.message, Equity):
            known.setdefault(row.message.instrument, set()).add(row.message.currency)
    first, said = None, set()
    for (name, code), (source, line, _) in stated.items():
        if name in known:
            agrees = _unit(code) in map(_unit, known[name])
            text = f"{name} is in {code} here, but its equity message says {min(known[name])}, and that counts"
        else:
            first = first or (name, code)
            agrees = _unit(code) == _unit(first[1])
            text = f"{name} is in {code} and {first[0]} in {first[1]}, but only an equity message gives a share its own"
            text += " currency, and these files have none for them"
        if not agrees and (name in known) not in said:
            said.add(name in known)
            source.warn(text, line)


def far_ahead(sources: Sequence[Source]) -> None:
    """A mistyped year would run an index, or the feed clock, on to a day that has not come."""
    prices = {(each.type, _day(each)) for source in sources for each in source.messages if each.type in _PRICES}
    found = {}
    for kinds in (_PRICES, *((kind,) for kind in _PRICES)):
        days = sorted({day for kind, day in prices if kind in kinds})
        gaps = [(later - day).days for day, later in pairwise(days)]
        # The days that are ahead are fewer than the rest, and five at most. A usual gap may be a month.
        places = range(max(len(days) // 2, len(gaps) - 5), len(gaps))
        if end := next((days[n] for n in places if gaps[n] > max(14, 4 * sorted(gaps[:n])[(n - 1) // 2])), None):
            row = next(row for row in _rows(sources) if row.message.type in kinds and _day(row.message) > end)
            found[row.source.path, row.line] = row, end
    for (source, line, price), end in found.values():
        source.warn(f"the {price.type} of {_day(price)} is far ahead of the rest, which end on {end}", line)
