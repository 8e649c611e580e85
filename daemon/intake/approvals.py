"""Decides whether a fact waits for approval, and whether an order can be carried out.

Only the worker that keeps the record does this, once, and the outcome is written in the record. So a recovery, another
worker and an export all find the same facts in force, whatever the settings are by then.
"""

import asyncio
from collections.abc import Callable, Iterator
from datetime import UTC, date
from itertools import count
from time import time
from typing import NamedTuple

import msgspec

from daemon.logs import Log
from daemon.store import pending
from daemon.store.connection import Store
from daemon.store.layout import Arrival, Held, IndexHead, Keys
from daemon.store.pending import Pending
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import encode, plain
from indexcalc.messages.orders import Order, Rewind, Verdict
from indexcalc.messages.outbound import timestamp


class Taken(NamedTuple):
    message: Fact | Order
    source: str
    reject: Callable[[str], None] | None = None  # an order's


class Approvals:
    def __init__(self, store: Store, stored: Pending, shards: int, after_days: int | None, log: Log) -> None:
        self._store, self._pending, self._shards, self._log = store, stored, shards, log
        self.after_days = after_days
        self.taken: list[Taken] = []  # not screened yet
        self._held: list[Held] = []  # these two go into the next entry
        self._orders: list[Arrival] = []
        self._latest_close = date.min
        self._heads: dict[str | None, IndexHead | None] = {}
        self._numbers = count(1 + max((each.number for each in stored.held.values()), default=0))

    def __len__(self) -> int:
        return len(self._pending.held)

    async def look(self) -> None:
        """Reads what the shards have published, since other workers may own them. `screen` must follow at once."""
        self._heads = {None: None}
        while True:
            if self.taken and self.after_days is not None:
                days = await asyncio.gather(
                    *(self._store.do("HGET", Keys(shard).head, "latest_close") for shard in range(self._shards))
                )
                self._latest_close = max((date.fromisoformat(day.decode()) for day in days if day), default=date.min)
            named = {pending.index_of(each.message) for each in self.taken if isinstance(each.message, Order)}
            if not (unread := named - self._heads.keys()):
                return
            for index in unread:
                self._heads[index] = await pending.stored_head(self._store, index)

    def screen(self, would_stand: Callable[[Fact], bool]) -> Iterator[tuple[Fact | Rewind, str]]:
        """What takes effect, each with its source. A repeat or a version that loses needs no approval."""
        taken, self.taken = self.taken, []
        for message, source, reject in taken:
            if isinstance(message, Order):
                assert reject is not None
                yield from self._obey(message, source, reject)
            elif self._is_late(message.date) and would_stand(message):
                self._hold(message, source)
            else:
                yield message, source

    def for_the_record(self) -> tuple[list[Held], list[Arrival]]:
        """The messages held and the orders carried out since the last call."""
        found, self._held, self._orders = (self._held, self._orders), [], []
        return found

    def _is_late(self, day: date) -> bool:
        return self.after_days is not None and (self._latest_close - day).days > self.after_days

    def _hold(self, message: Fact | Rewind, source: str) -> None:
        encoded, (held, decided) = encode(message), self._pending
        for repeat in count():
            ref = pending.message_ref(encoded, repeat)
            if ref not in decided:
                break
            # A version that was approved once, and has been replaced since, waits anew under the next ref.
            if (verdict := pending.read_order(decided[ref])).type == "refusal":
                reason = f"{message.label} was declined by {verdict.by}; with a new as_of it waits for approval again"
                self._log.warning("declined_before", ref=ref, source=source, reason=reason)
                return
        if ref not in held:
            held[ref] = Held(ref, next(self._numbers), timestamp(time()), source, msgspec.Raw(encoded))
            self._held.append(held[ref])
            reason = f"{message.label} is more than {self.after_days} days before the close of {self._latest_close}"
            self._log.warning("approval_needed", ref=ref, source=source, by=message.by, reason=reason)

    def _obey(self, order: Order, source: str, reject: Callable[[str], None]) -> Iterator[tuple[Fact | Rewind, str]]:
        if self._pending.decided.get(pending.decided_as(order)) == encode(order):
            return  # delivered twice
        if objection := self._pending.objection(order, self._heads[pending.index_of(order)]):
            reject(f"{order.type}: {objection}")
        elif isinstance(order, Rewind) and self._is_late(order.time.astimezone(UTC).date()):
            self._hold(order, source)  # or one person could withdraw the closes, and then change their facts
        else:
            self._put_on_record(order, source)
            if isinstance(order, Rewind):
                yield order, source
            held = self._pending.held.pop(order.ref, None) if isinstance(order, Verdict) else None
            if held and order.type == "approval":
                if isinstance(message := pending.read_held(held), Rewind):
                    self._put_on_record(message, held.source)
                yield message, f"{held.source}, approved by {order.by} as {held.ref}"

    def _put_on_record(self, order: Order, source: str) -> None:
        encoded = self._pending.decided[pending.decided_as(order)] = encode(order)
        self._orders.append(Arrival(source, msgspec.Raw(encoded)))
        self._log.info("order", source=source, **plain(order))
