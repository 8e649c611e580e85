"""`status`."""

from collections import Counter
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple
from urllib.parse import quote

import typer

from daemon.settings import Settings, load_settings
from indexcalc.errors import BadInput
from indexcalc.messages.outbound import timestamp
from indexd.commands import options
from indexd.commands.terminal import CANNOT_GO_ON, say, write_csv
from indexd.http_client import get
from indexd.servers import from_redis

if TYPE_CHECKING:
    from daemon.store.archive import Archive

_COLUMNS = ("index", "date", "level", "status", "session", "reason")
_MOST_ALERTS = 20
_OLD_CLOCK_SECONDS = 30
_SILENCE_SECONDS = 5  # the worker that keeps the record commits every second
_PAGE = 500


class _Report(NamedTuple):
    rows: list[tuple[Any, ...]]
    clock: str | None
    clock_age: float | None
    is_wall_clock: bool
    troubles: list[str]
    alerts: dict[str, list[dict[str, Any]]]  # by index
    pending: int


def _span(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.1f} seconds"


async def _is_kept(archive: "Archive") -> bool:
    import asyncio

    from daemon.store.layout import RECORD, Keys

    seen, deadline = set(), monotonic() + _SILENCE_SECONDS
    while monotonic() < deadline:
        seen.add(await archive.store.do("HGET", Keys(RECORD).head, "commit"))
        if len(seen) > 1:
            return True
        await asyncio.sleep(0.05)
    return False


async def _read(archive: "Archive", settings: Settings) -> _Report:
    from daemon.closing.waiting import held_closes
    from daemon.store.connection import UNCHECKED
    from daemon.store.layout import PENDING
    from daemon.web.condition import attention, refusals
    from daemon.web.overview import Overview
    from daemon.worker.context import CLOCKS

    overview, rows, is_wall_clock = Overview(archive), [], settings.clock == "wall"
    alerts, pending = {}, len(await held_closes(archive)) + await archive.store.do("HLEN", PENDING)
    known = await overview.ids()
    if unknown := sorted(set(settings.index).difference(known)):
        raise BadInput(f"Redis holds no index {unknown[0]!r}")
    troubles = [] if await _is_kept(archive) else [f"no worker has written to Redis for {_SILENCE_SECONDS} seconds"]
    if (hazards := await archive.store.hazards()) is None:
        say(UNCHECKED)
    troubles += [*(hazards or {}).values(), *refusals(await archive.refused())]
    ids, clock = sorted(set(settings.index)) or known, (await archive.record_head())["clock"]
    now, age = CLOCKS[settings.clock].from_outside(clock)
    for first in range(0, len(ids), _PAGE):
        indices = await overview.read(ids[first : first + _PAGE])
        check = await overview.check(indices, now)
        for index, engine, head in indices:
            close, (state, reason) = head.last_close, check.status(engine, head)
            level = close.level if close and close.status != "withdrawn" else None
            rows.append((index, close and close.date, level, state, None, reason))
            alerts[index] = attention(head)["alerts"]
    return _Report(rows, timestamp(clock) if clock else None, age, is_wall_clock, troubles, alerts, pending)


def _ask(address: str, settings: Settings) -> _Report:
    readiness = get(address, "/readyz")
    if "role" not in readiness:
        raise ConnectionError(f"{address} is not an indexd worker")
    page = get(address, f"/api/indices?limit={1 if settings.index else _PAGE}")
    if settings.index:
        items = [get(address, f"/api/indices/{quote(index, safe='')}") for index in sorted(set(settings.index))]
    else:
        items = page["items"]
        while page["next"]:
            items += (page := get(address, page["next"]))["items"]
    for item in items:
        if item["close"] and item["close"]["status"] == "withdrawn":
            item["close"]["level"] = None
    rows = [tuple(({**(item["close"] or {}), **item}).get(column) for column in _COLUMNS) for item in items]
    troubles = [f"the worker is not ready: {reason}" for reason in readiness["reasons"]] + readiness["hazards"]
    alerts, pending = {item["index"]: item["alerts"] for item in items}, get(address, "/api/pending?limit=1")["total"]
    return _Report(rows, page["time"], page["clock_age_seconds"], page["clock"] == "wall", troubles, alerts, pending)


def status(
    index: options.Indices = None,
    redis: options.Redis = None,
    data_dir: options.DataDir = None,
    clock: Annotated[str | None, typer.Option(metavar="wall|feed", help="The clock that the daemon runs on.")] = None,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Ask this worker, which also knows its live ticks.")
    ] = None,
    fail_on_alerts: Annotated[
        bool, typer.Option("--fail-on-alerts", help="Also exit 1 while any alert is open.")
    ] = False,
    config: options.Config = None,
) -> None:
    """Each index's last close, its open alerts and what it waits for, as CSV. Exits 1 if anything needs attention."""
    from daemon.web.condition import IN_ORDER

    http = http and http.removeprefix("http://").rstrip("/")
    settings = load_settings(config, index=index, redis=redis, data_dir=data_dir, clock=clock, http=http)
    report = _ask(http, settings) if http else from_redis(settings, lambda archive: _read(archive, settings))
    codes = {index: " ".join(sorted({each["alert"] for each in found})) for index, found in report.alerts.items()}
    write_csv((*_COLUMNS, "alerts"), ((*row, codes[row[0]]) for row in report.rows))
    troubles, age = report.troubles, report.clock_age
    if report.clock is None:
        troubles.append("the clock has never moved")
    else:
        say(f"the clock stands at {report.clock}" + ("" if age is None else f"; it moved {_span(age)} ago"))
    if report.is_wall_clock and age is not None and age > _OLD_CLOCK_SECONDS:
        troubles.append("the clock is behind, so no day can close (for a daemon on the feed clock, give --clock feed)")
    counts = Counter(row[3] for row in report.rows if row[3] not in IN_ORDER)
    counts.update(f"with {row[4]} ticks" for row in report.rows if row[4] not in IN_ORDER)
    troubles += [f"{count} of {len(report.rows)} indices: {state}" for state, count in counts.items()]
    alerts = [each for found in report.alerts.values() for each in found]
    for each in alerts[:_MOST_ALERTS]:
        say(f"open alert {each['ref']}, {each['alert']} on {each['date']}: {each['text']}")
    if len(alerts) > _MOST_ALERTS:
        say(f"{len(alerts) - _MOST_ALERTS} more open alerts; `indexd alerts` lists all")
    if report.pending:
        say(f"waiting for approval: {report.pending}; see `indexd pending`")
    if alerts and fail_on_alerts:
        troubles.append(f"{len(alerts)} open alert{'s' * (len(alerts) != 1)}")
    for trouble in troubles:
        say(f"needs attention: {trouble}")
    if troubles:
        raise typer.Exit(CANNOT_GO_ON)
