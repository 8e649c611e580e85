"""The routes under /api/. docs/http.md describes them."""

import asyncio
from bisect import bisect_right
from collections.abc import Sequence
from datetime import date
from typing import Any, get_args

import msgspec
from aiohttp import web

from daemon.store.facts import FactsInForce
from daemon.store.layout import Keys
from daemon.web import lists
from daemon.web.condition import attention, read_tick
from daemon.web.intraday import last_tick
from daemon.web.members import members_on
from daemon.web.monitor import Monitor
from daemon.web.overview import Overview
from daemon.web.replies import Query, Refusal, reply
from daemon.worker.context import CLOCKS
from indexcalc.messages.outbound import NoticeKind, timestamp

_CLOSE_FIELDS = ("date", "level", "status", "revision")


class Api:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._archive, self._store = monitor, monitor.archive, monitor.archive.store
        self._overview = Overview(monitor.archive)
        self._replaying = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        parts = (self.history, self.closes, self.notices, self.members, self.intraday)
        return [
            web.get("/api/indices", self.indices),
            web.get("/api/indices/{index}", self.index),
            *(web.get(f"/api/indices/{{index}}/{part.__name__}", part) for part in parts),
        ]

    async def _find(self, request: web.Request) -> tuple[str, Keys]:
        index = request.match_info["index"]
        keys = await self._overview.keys(index)
        if keys is None:
            raise Refusal(404, f"there is no index {index[:80]!r}; /api/indices lists them")
        return index, keys

    async def _levels(self, ids: Sequence[str]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """The indices, and the clock by which they were judged."""
        monitor, record_clock = self._monitor, (await self._archive.record_head())["clock"]
        indices = await self._overview.read(ids)
        closes = await self._overview.closes(indices)
        age: float | None = None
        if pipeline := monitor.pipeline():
            check, age = monitor.check(pipeline), pipeline.clock_age
        else:
            now, age = CLOCKS[monitor.context.settings.clock].from_outside(record_clock)
            check = await self._overview.check(indices, now)
        rows = []
        for index, engine, head in indices:
            closer = pipeline and pipeline.reader.closers.get(index)
            definition = engine and engine.definition.on(head.through or engine.definition.start)
            status, reason = check.status(engine, head)
            session, tick = "elsewhere" if definition and definition.ticks else None, None
            if pipeline and closer and session:
                payload = last_tick(pipeline.assignment.ticker.writer, index)
                last = read_tick(payload) if payload else None
                session = check.session(closer.engine, closer.head, last)
                if payload and last:
                    tick = msgspec.json.decode(payload) | {"age_seconds": round(check.age(last), 3)}
            names = {key: getattr(definition, key, None) for key in ("name", "currency")}
            state = {"status": status, "reason": reason, "close": closes.get(index), "session": session, "tick": tick}
            rows.append({"index": index, **names, **state, **attention(head)})
        clock = {"clock": monitor.context.settings.clock, "time": timestamp(check.now) if check.now else None}
        return rows, clock | {"clock_age_seconds": age and round(age, 3)}

    async def indices(self, request: web.Request) -> web.Response:
        query = Query(request, "match", "after", "limit")
        limit, match, ids = query.limit(100, 500), query.text("match").upper(), await self._overview.ids()
        if match:
            ids = [index for index in ids if match in index.upper()]
        first = bisect_right(ids, query.text("after"))
        rows, clock = await self._levels(ids[first : first + limit + 1])
        return query.page(rows, limit, "index", **clock, total=len(ids))

    async def index(self, request: web.Request) -> web.Response:
        Query(request)
        index, _ = await self._find(request)
        [row], _ = await self._levels([index])
        return reply(row)

    async def history(self, request: web.Request) -> web.Response:
        query = Query(request, "from", "to", "after", "limit")
        limit, after = query.limit(1000, 5000), str(query.day("after") or "")
        first, last = query.day("from") or date.min, query.day("to") or date.max
        if first > last:
            raise Refusal(400, f"from: {first} is later than to: {last}")
        index, keys = await self._find(request)
        closes = await lists.history(self._store, keys.closes(index), str(first), str(last))
        rows = [{key: close[key] for key in _CLOSE_FIELDS} for close in closes if close["date"] > after]
        return query.page(rows, limit, "date")

    async def closes(self, request: web.Request) -> web.Response:
        query = Query(request, "after", "limit")
        limit, after = query.limit(1000, 5000), query.seq("after") or 0
        index, keys = await self._find(request)
        return query.page(await lists.after(self._store, keys.closes(index), after, limit + 1), limit, "seq")

    async def notices(self, request: web.Request) -> web.Response:
        query = Query(request, "kind", "before", "limit")
        limit, before, kinds = query.limit(100, 1000), query.seq("before"), query.choices("kind", get_args(NoticeKind))
        index, keys = await self._find(request)
        notices, seq = await lists.before(self._store, keys.notices(index), before, limit, kinds)
        return reply({"items": notices, "next": seq and query.link(before=seq)})

    async def members(self, request: web.Request) -> web.Response:
        query = Query(request, "date", "after", "limit")
        limit, day = query.limit(1000, 5000), query.day("date")
        index, _ = await self._find(request)
        async with self._replaying:
            [stored] = await self._overview.read([index])
            day, rows = await members_on(self._archive, await self._facts(), stored, day)
        rest = [row for row in rows if row["instrument"] > query.text("after")]
        following = query.link(date=str(day), after=rest[limit - 1]["instrument"]) if len(rest) > limit else None
        return reply({"date": day, "total": len(rows), "items": rest[:limit], "next": following})

    async def _facts(self) -> FactsInForce:
        if pipeline := self._monitor.pipeline():
            return pipeline.reader.facts
        cache = self._monitor.standby_facts
        await cache.catch_up(window=False)
        return cache

    async def intraday(self, request: web.Request) -> web.Response:
        query = Query(request, "after", "limit")
        limit, after = query.limit(1000, 5000), query.moment("after") or 0.0
        index, _ = await self._find(request)
        [row], _ = await self._levels([index])
        samples = self._monitor.intraday
        points = samples.points(index, after, limit + 1) if samples and row["tick"] else []
        return query.page(points, limit, "time", session=row["session"], date=row["tick"] and row["tick"]["date"])
