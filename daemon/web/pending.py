"""The routes that show what waits for approval, and what approving it would change."""

import asyncio
from collections import OrderedDict
from time import monotonic

from aiohttp import web

from daemon.closing.preview import Effect, of_refs
from daemon.closing.waiting import Item, held_closes, held_messages
from daemon.store import layout, pending
from daemon.store.archive import Archive
from daemon.web.replies import Query, Refusal, reply

_FRESH_SECONDS = 30
_REMEMBERED = 100
_MOST_ITEMS = 5000


class PendingApi:
    def __init__(self, archive: Archive) -> None:
        self._archive, self._one_at_a_time = archive, asyncio.Lock()
        self._messages: list[Item] = []
        self._counts = 0, 0
        # A preview may outlast its request, and many pages ask for the same ones.
        self._previews: OrderedDict[str, tuple[asyncio.Task[list[Effect]], object, float]] = OrderedDict()

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/pending", self.items), web.get("/api/pending/{ref}", self.preview)]

    async def items(self, request: web.Request) -> web.Response:
        limit, store = Query(request, "limit").limit(100, _MOST_ITEMS), self._archive.store
        # A whole file may be waiting. It is read again only when something has been held or decided.
        counts = await store.do("HLEN", layout.PENDING), await store.do("HLEN", layout.DECIDED)
        if counts != self._counts:
            self._messages, self._counts = await held_messages(self._archive, _MOST_ITEMS), counts
        closes = await held_closes(self._archive)
        items = [each._asdict() for each in [*closes, *self._messages][:limit]]
        return reply({"total": len(closes) + counts[0], "items": items})

    async def preview(self, request: web.Request) -> web.Response:
        limit, ref, store = (
            Query(request, "limit").limit(100, 5000),
            request.match_info["ref"][:128],
            self._archive.store,
        )
        head = await pending.stored_head(store, pending.index_in(ref))
        if isinstance(objection := (await pending.Pending.read(store, [ref])).senders(ref, head), str):
            raise Refusal(404, objection)
        record = (await self._archive.record_head())["synced"]
        task, of_record, asked = self._previews.get(ref, (None, None, 0.0))
        is_outdated = of_record != record or monotonic() - asked > _FRESH_SECONDS
        if task is None or (task.done() and (is_outdated or task.cancelled() or task.exception())):
            task = asyncio.create_task(self._calculate(ref))
            self._previews[ref] = task, record, monotonic()
            if len(self._previews) > _REMEMBERED:
                self._previews.popitem(last=False)
        effects = await asyncio.shield(task)
        largest = sorted(effects, key=lambda each: -float(each.largest_bp or "inf"))[:limit]
        return reply({"total": len(effects), "items": [each._asdict() for each in largest]})

    async def _calculate(self, ref: str) -> list[Effect]:
        async with self._one_at_a_time:
            return await of_refs(self._archive, [ref])
