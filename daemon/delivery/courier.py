"""Takes one ledger's messages to one broker. Those that the broker refuses wait in Redis, and the others go on."""

import asyncio
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import count
from typing import Self

import msgspec

from daemon.delivery.broker_sender import BrokerSender
from daemon.store.ledger import Ledger
from indexcalc.messages.outbound import OUTPUT_TOPICS, Outbound
from publishers.base import lane

_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 15.0
_LANES_AT_ONCE, _FROM_A_LANE = 50, 50  # of each topic, in one retry


def _is_kept(message: Outbound) -> bool:
    """A vendor feed's current value is not: the feed sends a newer one by itself."""
    return message.topic in OUTPUT_TOPICS or not message.retain


class Courier:
    """What waits is a hash of messages by number. After a crash one may be both there and in the outbox."""

    def __init__(self, sender: BrokerSender, ledger: Ledger, stored: Sequence[tuple[int, Outbound]]) -> None:
        self.sender, self._ledger, self._key = sender, ledger, ledger.keys.refused(sender.name)
        self._lanes: dict[Hashable, list[tuple[int, Outbound]]] = {}
        self._has_some = asyncio.Event()
        self._numbers = count(max((number for number, _ in stored), default=0) + 1)
        self._hold(stored)

    @classmethod
    async def open(cls, sender: BrokerSender, ledger: Ledger) -> Self:
        stored = await ledger.store.fields(ledger.keys.refused(sender.name))
        waiting = [(int(number), msgspec.msgpack.decode(each, type=Outbound)) for number, each in stored.items()]
        return cls(sender, ledger, sorted(waiting))

    def __len__(self) -> int:
        return sum(map(len, self._lanes.values()))

    def _hold(self, numbered: Iterable[tuple[int, Outbound]]) -> None:
        for number, message in numbered:
            self._lanes.setdefault(lane(message), []).append((number, message))
            self._has_some.set()

    async def deliver(self, messages: Sequence[Outbound]) -> None:
        """Returns once each is with the broker, or set aside."""
        free, behind = messages, []
        if self._lanes:
            behind = [each for each in messages if lane(each) in self._lanes and _is_kept(each)]
            free = [each for each in messages if lane(each) not in self._lanes or not _is_kept(each)]
        refused = await self.sender.deliver(free) if free else []
        if aside := [(next(self._numbers), each) for each in (*filter(_is_kept, refused), *behind)]:
            fields = [part for number, each in aside for part in (number, msgspec.msgpack.encode(each))]
            await self._ledger.commit([("HSET", self._key, *fields)])
            self._hold(aside)

    async def run(self) -> None:
        pause = _FIRST_PAUSE
        while True:
            if not self._lanes:
                self._has_some.clear()
                await self._has_some.wait()
                pause = _FIRST_PAUSE
            await asyncio.sleep(pause)
            pause = 0.0 if await self._retry() else min(max(2 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)

    async def _retry(self) -> bool:
        """The first messages of the lanes that have waited longest for a turn. True if the broker took any."""
        tried, by_topic = [], Counter[str]()
        for name, waiting in list(self._lanes.items()):
            topic = waiting[0][1].topic
            by_topic[topic] += 1
            if by_topic[topic] <= _LANES_AT_ONCE:
                tried += waiting[:_FROM_A_LANE]
                self._lanes[name] = self._lanes.pop(name)
        refused = set(map(id, await self.sender.deliver([message for _, message in tried])))
        if taken := [(number, message) for number, message in tried if id(message) not in refused]:
            await self._ledger.commit([("HDEL", self._key, *(number for number, _ in taken))])
            for number, message in taken:
                self._lanes[lane(message)].remove((number, message))
                if not self._lanes[lane(message)]:
                    del self._lanes[lane(message)]
            self.sender.say_taken([message for _, message in taken])
        return bool(taken)
