"""The routes that show what needs a person: open alerts, what waits for approval, and what that would change."""

import asyncio
from collections import OrderedDict
from time import monotonic

from aiohttp import web

from daemon.closing.preview import Effect, of_refs
from daemon.closing.waiting import Item, all_heads, held_closes, held_messages
from daemon.store import layout, pending
from daemon.store.archive import Archive
from daemon.store.layout import IndexHead
from daemon.web.condition import attention
from daemon.web.replies import Query, Refusal, reply

_FRESH_SECONDS = 30
_REMEMBERED = 100
_MOST_ITEMS = 5000
_SECONDS_PER_INDEX = 0.0002


class AttentionApi:
    def __init__(self, archive: Archive) -> None:
        self._archive, self._one_at_a_time = archive, asyncio.Lock()
        self._messages: list[Item] = []
        self._counts = 0, 0
        self._troubled: dict[str, IndexHead] = {}
        self._reading, self._heads_until = asyncio.Lock(), 0.0
        # A preview may outlast its request, and many pages ask for the same ones.
        self._previews: OrderedDict[str, tuple[asyncio.Task[list[Effect]], object, float]] = OrderedDict()

    def routes(self) -> list[web.RouteDef]:
        routes = {"alerts": self.alerts, "pending": self.items, "pending/{ref}": self.preview}
        return [web.get(f"/api/{path}", route) for path, route in routes.items()]

    async def _heads(self) -> dict[str, IndexHead]:
        """Those of the indices that need a person. Reading all takes long with many, so it is then done seldom."""
        async with self._reading:
            if (began := monotonic()) >= self._heads_until:
                heads = await all_heads(self._archive)
                self._troubled = {
                    index: each for index, each in heads.items() if each.alerts or each.missing or each.held
                }
                self._heads_until = began + len(heads) * _SECONDS_PER_INDEX
        return self._troubled

    async def alerts(self, request: web.Request) -> web.Response:
        limit = Query(request, "limit").limit(100, _MOST_ITEMS)
        found = {index: attention(head) for index, head in (await self._heads()).items()}
        alerts = [{"index": index, **alert} for index, each in found.items() for alert in each["alerts"]]
        missing = [{"index": index, **each["missing"]} for index, each in found.items() if each["missing"]]
        return reply(
            {"total": len(alerts), "items": alerts[:limit], "in_grace": len(missing), "missing": missing[:limit]}
        )

    async def items(self, request: web.Request) -> web.Response:
        limit, store = Query(request, "limit").limit(100, _MOST_ITEMS), self._archive.store
        # A whole file may be waiting. It is read again only when something has been held or decided.
        counts = await store.do("HLEN", layout.PENDING), await store.do("HLEN", layout.DECIDED)
        if counts != self._counts:
            self._messages, self._counts = await held_messages(self._archive, _MOST_ITEMS), counts
        closes = await held_closes(self._archive, await self._heads())
        items = [each._asdict() for each in [*closes, *self._messages][:limit]]
        return reply({"total": len(closes) + counts[0], "items": items})

    async def preview(self, request: web.Request) -> web.Response:
        limit = Query(request, "limit").limit(100, _MOST_ITEMS)
        ref, store = request.match_info["ref"][:128], self._archive.store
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
