"""How far the end-of-day files have got, and how late facts set that back. It is kept beside the files."""

import asyncio
from contextlib import suppress
from datetime import date
from pathlib import Path

import msgspec

from daemon.closing.index_closer import IndexCloser
from daemon.closing.record_reader import RecordReader
from daemon.store.pending import read_order
from indexcalc.calendars import DAY
from indexcalc.changes import Changes
from indexcalc.errors import Waiting
from indexcalc.messages.actions import Action
from indexcalc.messages.codec import MODELS
from indexcalc.messages.orders import Rewind
from publishers.atomic import replacing
from publishers.end_of_day import LOOK_AHEAD

# The facts that a day's files show although they are dated later.
_FORESEEN = frozenset(kind for kind, model in MODELS.items() if issubclass(model, Action)) | {"holiday", "equity"}


class _Saved(msgspec.Struct):
    """One shard's. Up to its day, each index's files are those of the record's first `position` entries."""

    position: int
    checksum: int
    indices: dict[str, tuple[str, date]]  # the digest of the definition, and that day


class FilesProgress:
    def __init__(self, directory: Path, reader: RecordReader) -> None:
        self._directory, self._archive, self._reader = directory, reader.archive, reader
        self.through: dict[str, date] = {}  # the files of an index that is absent are all still to be written
        self.position = self._checksum = 0

    def _path(self, shard: str | int) -> Path:
        return self._directory / f".progress-{shard}.json"

    async def load(self) -> None:
        places = []
        for shard in self._reader.shards:
            try:
                saved = msgspec.json.decode(
                    await asyncio.to_thread(self._path(shard.ledger.name).read_bytes), type=_Saved
                )
            except (OSError, msgspec.DecodeError):
                continue
            entries = [each.checksum async for each in self._archive.entries(saved.position - 1, saved.position)]
            if entries == [saved.checksum] and saved.position <= self._reader.position:
                places.append((saved.position, saved.checksum))
                self.through |= {
                    index: day
                    for index, (digest, day) in saved.indices.items()
                    if index in shard.closers and shard.closers[index].head.definition == digest
                }
        self.position, self._checksum = min(places, default=(0, 0))

    async def save(self) -> None:
        for shard in self._reader.shards:
            indices = {
                index: (closer.head.definition, self.through[index])
                for index, closer in shard.closers.items()
                if index in self.through
            }
            if indices:
                content = msgspec.json.encode(_Saved(self.position, self._checksum, indices))
                await asyncio.to_thread(_write, self._path(shard.ledger.name), content)

    async def follow(self) -> None:
        """On return, and until the next await, `through` takes account of every fact in the book."""
        while (end := self._reader.position) > self.position:
            changes, foreseen, rewinds, last = Changes(), Changes(), list[date](), None
            async for last in self._archive.entries(self.position if self.through else end - 1, end):
                for fact in last.facts() if self.through else ():
                    changes.add(fact)
                    if fact.type in _FORESEEN:
                        foreseen.add(fact)
                orders = (read_order(each.fact) for each in last.entry.orders)
                rewinds += [order.time.date() - 2 * DAY for order in orders if isinstance(order, Rewind)]
                await asyncio.sleep(0)
            if last is None:  # Redis has gone back. The recorder repairs that, or the reader finds it final.
                await asyncio.sleep(0.5)
                continue
            for count, index in enumerate(list(self.through), 1):
                self.through[index] = min([self.through[index], *rewinds])
                self._set_back(self._reader.closers[index], changes, foreseen)
                if count % 1000 == 0:
                    await asyncio.sleep(0)
            self.position, self._checksum = last.number, last.checksum

    def _set_back(self, closer: IndexCloser, changes: Changes, foreseen: Changes) -> None:
        engine, book, through = closer.engine, self._reader.book, self.through[closer.id]
        base_date = engine.definition.base_date or date.min
        cause = engine.first_cause(book, changes, max(through, base_date))
        if cause and cause[0] <= base_date:
            del self.through[closer.id]
        elif cause or (foreseen.count and engine.first_cause(book, foreseen, through + LOOK_AHEAD)):
            day = min(cause[0] - DAY, through) if cause else through  # the day before shows the next open
            with suppress(Waiting):
                day = engine.method.calendar(book).on_or_before(day)
            self.through[closer.id] = day - DAY


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)
