"""`calc`, `members` and `history` for Python. Keyword arguments are the flags of the commands of the same names."""

import datetime
from collections.abc import Iterable, Mapping
from decimal import Decimal
from os import PathLike
from typing import Any, Literal, TypedDict, Unpack, overload

from consumers.files import Hints
from daemon.settings import day_argument, load_settings
from indexcalc.errors import BadInput, Waiting
from indexd.errors import CannotGoOn
from indexd.levels import calculate
from indexd.one_index import members_on, one_index, stored_closes
from indexd.reporter import Reporter
from indexd.rows import Close, Member, Revision, Rows
from indexd.sources import Source, plain

Day = datetime.date | str
Location = str | PathLike[str]


class FileFlags(TypedDict, total=False):
    """What files and frames do not say themselves."""

    type: str
    instrument: str
    date_order: str
    decimal: str
    encoding: str
    adjusted: str
    timezone: str
    sheet: str
    column: Mapping[str, str] | Iterable[str]


def _hints(flags: Mapping[str, Any]) -> Hints:
    if unknown := flags.keys() - FileFlags.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    return Hints(**flags)


def _close(date: str, index: str, level: str, status: str) -> Close:
    return Close(datetime.date.fromisoformat(date), index, Decimal(level), status)


def calc(
    *sources: Source,
    index: str | Iterable[str] = (),
    start: Day | None = None,
    to: Day | None = None,
    definitions: Location | None = None,
    config: Location | None = None,
    **flags: Unpack[FileFlags],
) -> Rows[Close]:
    """Closing levels, by date and then by index. Without `index`, those of every index that the sources can start.

    Raises `BadInput` for a row that cannot be read, and `CannotGoOn` if an index that was named or has started stops.
    """
    if not sources:
        raise BadInput("calc needs a source: a path, messages as dicts, or a frame")
    ids = [index] if isinstance(index, str) else list(index or ())
    settings = load_settings(
        config, index=ids, start=plain("start", start), to=plain("to", to), definitions=definitions
    )
    levels = calculate(sources, settings, _hints(flags), Reporter())
    closes = Rows(Close, (_close(*row) for row in levels.rows))
    if levels.has_failed:
        raise CannotGoOn("; ".join(levels.problems), closes)
    return closes


def members(
    index: str,
    date: Day,
    *sources: Source,
    start: Day | None = None,
    definitions: Location | None = None,
    redis: str | None = None,
    data_dir: Location | None = None,
    config: Location | None = None,
    **flags: Unpack[FileFlags],
) -> Rows[Member]:
    """An index's members after a day's close and rebalance, from the sources or else from Redis."""
    settings = load_settings(
        config, start=plain("start", start), definitions=definitions, redis=redis, data_dir=data_dir
    )
    day, reporter = day_argument(plain("date", date)), Reporter()
    try:
        found = members_on(one_index(index, sources, settings, _hints(flags), reporter), day, reporter)
    except Waiting as reason:
        raise CannotGoOn(f"{index} cannot go on: it needs {reason}") from None
    return Rows(Member, (Member(each.instrument, each.weight, dict(each.details)) for each in found))


@overload
def history(
    index: str,
    *,
    revisions: Literal[False] = False,
    redis: str | None = None,
    data_dir: Location | None = None,
    config: Location | None = None,
) -> Rows[Close]: ...


@overload
def history(
    index: str,
    *,
    revisions: Literal[True],
    redis: str | None = None,
    data_dir: Location | None = None,
    config: Location | None = None,
) -> Rows[Revision]: ...


def history(
    index: str,
    *,
    revisions: bool = False,
    redis: str | None = None,
    data_dir: Location | None = None,
    config: Location | None = None,
) -> Rows[Close] | Rows[Revision]:
    """The stored closes that stand, as `calc` gives them, or every revision in the order of publication."""
    stored = stored_closes(index, load_settings(config, redis=redis, data_dir=data_dir), revisions)
    closes = Rows(Close, (_close(*map(each.__getitem__, Close._fields)) for each in stored))
    if not revisions:
        return closes
    published = datetime.datetime.fromisoformat
    return Rows(
        Revision,
        (
            Revision(*close, each["revision"], each["seq"], published(each["published"]), each.get("cause"))
            for close, each in zip(closes, stored, strict=True)
        ),
    )
