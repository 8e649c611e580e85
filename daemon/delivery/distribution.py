"""Vendor feeds and end-of-day files, as destinations of the outbox and listeners to ticks."""

from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from daemon.delivery.end_of_day_files import EndOfDayFiles
from daemon.delivery.outboxes import Destination
from daemon.delivery.published import last_closes
from daemon.delivery.vendors.paced_feed import PacedFeed
from daemon.delivery.vendors.plan import plan_feeds
from daemon.worker.assignment import Assignment
from daemon.worker.context import Context
from indexcalc.messages.outbound import Outbound
from publishers.vendors.image import Closed


class Distribution:
    """For one assignment of shards."""

    def __init__(self, context: Context) -> None:
        settings = context.settings
        self._vendors = [PacedFeed(context, *each) for each in plan_feeds(settings, context.engines).items()]
        self._files = [EndOfDayFiles(context, settings.files_dir)] if settings.files_dir else []
        self._carried: frozenset[str] = frozenset()
        self.destinations: list[Destination] = [each for vendor in self._vendors for each in vendor.destinations]
        self.destinations += self._files
        self.listeners: list[Callable[[Sequence[Outbound]], None]] = [self._listen]

    def _listen(self, ticks: Sequence[Outbound]) -> None:
        if (carried := self._carried) and (ticks := [tick for tick in ticks if tick.key in carried]):
            for vendor in self._vendors:
                vendor.take(ticks)

    async def loops(self, assignment: Assignment, now: Callable[[], float]) -> list[Coroutine[Any, Any, None]]:
        for vendor in self._vendors:
            vendor.assign(assignment, now)
        carried = {index for vendor in self._vendors for index in vendor.listings}
        closes: dict[str, list[Closed]] = {}
        for shard in assignment.reader.shards:
            closes |= await last_closes(shard, [index for index in carried if index in shard.closers])
        loops = [loop for vendor in self._vendors for loop in await vendor.loops(closes)]
        self._carried = frozenset(index for index in carried if assignment.closers[index].engine.definition.ticks)
        return [*(loop() for loop in loops), *(files.run(assignment) for files in self._files)]
