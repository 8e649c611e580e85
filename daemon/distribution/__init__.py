"""Vendor feeds and end-of-day files, as destinations of the outbox and listeners to ticks."""

from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from daemon.context import Context
from daemon.delivery import Destination
from daemon.desk import Desk
from daemon.distribution.files import Files
from daemon.distribution.plan import plan_feeds
from daemon.distribution.published import last_closes
from daemon.distribution.vendor import Vendor
from indexcalc.messages.outbound import Outbound
from publishers.vendors.image import Closed


class Distribution:
    """For one assignment of shards."""

    def __init__(self, context: Context) -> None:
        settings = context.settings
        self._vendors = [Vendor(context, *each) for each in plan_feeds(settings, context.engines).items()]
        self._files = [Files(context, settings.files_dir)] if settings.files_dir else []
        self._carried: frozenset[str] = frozenset()
        self.destinations: list[Destination] = [each for vendor in self._vendors for each in vendor.destinations]
        self.destinations += self._files
        self.listeners: list[Callable[[Sequence[Outbound]], None]] = [self._listen]

    def _listen(self, ticks: Sequence[Outbound]) -> None:
        if (carried := self._carried) and (ticks := [tick for tick in ticks if tick.key in carried]):
            for vendor in self._vendors:
                vendor.take(ticks)

    async def loops(self, desk: Desk, now: Callable[[], float]) -> list[Coroutine[Any, Any, None]]:
        for vendor in self._vendors:
            vendor.assign(desk, now)
        carried = {index for vendor in self._vendors for index in vendor.listings}
        closes: dict[str, list[Closed]] = {}
        for shard in desk.closer.shards:
            closes |= await last_closes(shard, [index for index in carried if index in shard.tracks])
        loops = [loop for vendor in self._vendors for loop in await vendor.loops(closes)]
        self._carried = frozenset(index for index in carried if desk.tracks[index].engine.definition.ticks)
        return [*(loop() for loop in loops), *(files.run(desk) for files in self._files)]
