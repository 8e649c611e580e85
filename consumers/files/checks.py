"""Warnings about messages that are valid but may not mean what was intended. They look at all of a command's files."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise
from operator import attrgetter
from statistics import median_low
from typing import cast

from consumers.files.source import Source
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import Cancellation, Message, plain
from indexcalc.messages.market import Fx, Trade

_PRICES = ("close", "settlement", "evaluation", "fx_close", "last_trade", "trade", "fx")
_MOST_CLASHES = 10
_key = attrgetter("type", "subject", "date")


def _placed(sources: Sequence[Source]) -> Iterator[tuple[Source, int, Message]]:
    return ((each, line, message) for each in sources for line, message in zip(each.lines, each.messages, strict=True))


def _day(message: Message) -> date:
    return message.time.date() if isinstance(message, Trade | Fx) else cast(Fact, message).date


def look_alikes(source: Source) -> None:
    """Names are taken as they are, so `BAC` and `bac` are two instruments."""
    samples = dict(zip(map(type, source.messages), source.messages, strict=True)).values()
    for field in (
        name for name in ("instrument", "series", "index", "industry") if any(hasattr(each, name) for each in samples)
    ):
        seen: dict[str, str] = {}
        for name in sorted({getattr(each, field, None) or "" for each in source.messages}):
            if (other := seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)) != name:
                source.warn(f"{other!r} and {name!r} look alike, but are read as two different names")
                break


def clashes(sources: Sequence[Source]) -> None:
    """Two versions of a fact that only their order decides between are often two facts, such as two dividends."""
    hashes = [hash(_key(each)) for source in sources for each in source.messages if isinstance(each, Fact)]
    repeated = {each for each, count in Counter(hashes).items() if count > 1} if len(set(hashes)) < len(hashes) else ()
    seen: dict[object, tuple[Source, int, Fact]] = {}
    count = 0
    for source, line, fact in _placed(sources) if repeated else ():
        if isinstance(fact, Fact) and hash(_key(fact)) in repeated:
            where, before, other = seen.get((fact.identity, fact.rank), (source, line, fact))
            seen[fact.identity, fact.rank] = source, line, fact
            if (
                other != fact
                and Cancellation not in (type(other), type(fact))
                and (count := count + 1) <= _MOST_CLASHES
            ):
                old, new = plain(other), plain(fact)
                values = ", ".join(
                    f"{n} {old.get(n)} and {new.get(n)}" for n in {**old, **new} if old.get(n) != new.get(n)
                )
                lines = (
                    f"{where.place(before)}{'' if where is source else f' of {where.path}'} and {source.place(line)}"
                )
                remedy = "; if both were paid, give each an id" * (fact.type == "dividend")
                source.warn(f"{lines} are one fact, {fact.label}, with {values:.200}. The later wins{remedy}")
    if count > _MOST_CLASHES:
        sources[-1].on_warning(f"{count - _MOST_CLASHES} more facts have two rows with different values")


def far_ahead(sources: Sequence[Source]) -> None:
    """A mistyped year would run an index, or the feed clock, on to a day that has not come."""
    prices = {(each.type, _day(each)) for source in sources for each in source.messages if each.type in _PRICES}
    found = {}
    for kinds in (_PRICES, *((kind,) for kind in _PRICES)):
        days = sorted({day for kind, day in prices if kind in kinds})
        gaps = [(later - day).days for day, later in pairwise(days)]
        # The days that are ahead are fewer than the rest, and five at most.
        places = range(max(len(days) // 2, len(gaps) - 5), len(gaps))
        if end := next((days[n] for n in places if gaps[n] > max(14, 4 * median_low(gaps[:n]))), None):
            source, line, first = next(
                each for each in _placed(sources) if each[2].type in kinds and _day(each[2]) > end
            )
            found[source.path, line] = (
                source,
                f"the {first.type} of {_day(first)} is far ahead of the rest, which end on {end}",
            )
    for (_, line), (source, text) in found.items():
        source.warn(f"{text}; is its date right?", line)
