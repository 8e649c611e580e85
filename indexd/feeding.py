"""Puts messages in time order, adds the clock, and sends them to the input topics."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, date, datetime, time
from itertools import groupby
from zoneinfo import ZoneInfo

from daemon.settings import Settings
from indexcalc import limits
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import INPUT_TOPICS, TOPIC_OF, Message, encode
from indexcalc.messages.control import Clock
from indexcalc.messages.market import Fx, Trade
from indexcalc.messages.orders import Order
from indexcalc.messages.outbound import Outbound
from publishers.base import Publisher
from publishers.kafka import KafkaPublisher
from publishers.mqtt import MqttPublisher

_PRICES = ("settlement", "close", "evaluation", "last_trade")
_CHUNK = 1_000
_ARRAY_BYTES = limits.MESSAGE_BYTES // 4
# MQTT has no back-pressure: a broker drops what overflows a subscriber's queue (1,000 in Mosquitto).
_MQTT_PER_SECOND = 300


def _order(message: Message) -> tuple[datetime, bool]:
    """A day's facts go before its ticks, so an action is in before the open and a close before the fixing."""
    if isinstance(message, Fact):
        return datetime.combine(message.date, time.min, UTC), False
    if isinstance(message, Order):
        return datetime.max.replace(tzinfo=UTC), False
    return message.time, isinstance(message, Clock)


def up_to(messages: Sequence[Message], last: date) -> list[Message]:
    return [each for each in messages if isinstance(each, Order) or _order(each)[0].date() <= last]


def _day_end(day: date, futures_only: bool = False) -> Clock:
    # The futures close at 16:55 in New York, and their next session opens at 18:00.
    zone, wall = (ZoneInfo("America/New_York"), time(17, 59, 59)) if futures_only else (UTC, time(23, 59, 59))
    return Clock(type="clock", time=datetime.combine(day, wall, zone), ticks=False)


def with_clocks(messages: Sequence[Message]) -> Iterator[Message]:
    """A clock after each second's ticks, and after a day's facts now and then. None passes the last price."""
    ordered = sorted(messages, key=_order)
    prices = [each for each in ordered if isinstance(each, Fact) and each.type in _PRICES]
    end = _day_end(prices[-1].date, all(each.type == "settlement" for each in prices)) if prices else None
    unclocked, ticked = 0, None
    for message, following in zip(ordered, [*ordered[1:], None], strict=False):
        yield message
        unclocked += 1
        upcoming = _order(following)[0] if following else None
        if isinstance(message, Trade | Fx):
            ticked = message.time
        if ticked and (upcoming is None or upcoming.timestamp() // 1 > ticked.timestamp() // 1):
            yield Clock(type="clock", time=ticked)
            unclocked, ticked = 0, None
        elif unclocked >= _CHUNK and end and upcoming and isinstance(message, Fact):
            clock = _day_end(message.date)
            if clock.time < min(upcoming, end.time):
                yield clock
                unclocked = 0
    if end:
        yield end


def in_time_order(messages: Sequence[Message]) -> list[Message]:
    return sorted(messages, key=_order)


def _key(message: Message) -> str:
    if isinstance(message, Fact):
        return message.subject if isinstance(message.subject, str) else message.subject[0]
    if isinstance(message, Clock | Order):  # one key, so that a rewind keeps its place among the clocks
        return "clock"
    return message.pair if isinstance(message, Fx) else message.instrument


def _singly(messages: Sequence[Message]) -> list[Outbound]:
    return [Outbound(TOPIC_OF[message.type], _key(message), encode(message)) for message in messages]


def _in_arrays(messages: Sequence[Message]) -> list[Outbound]:
    arrays = []
    for topic, group in groupby(sorted(_singly(messages), key=lambda each: each.topic), lambda each: each.topic):
        parts: list[list[bytes]] = [[]]
        size = 0
        for message in group:
            if (size := size + len(message.payload)) > _ARRAY_BYTES:
                parts.append([])
                size = len(message.payload)
            parts[-1].append(message.payload)
        arrays += [Outbound(topic, "", part[0] if len(part) == 1 else b"[%s]" % b",".join(part)) for part in parts]
    return arrays


class Feeder:
    """Sends to every broker in the settings."""

    def __init__(self, settings: Settings) -> None:
        self._publishers: list[Publisher] = []
        if settings.kafka:
            self._publishers.append(KafkaPublisher(settings.kafka_options(), INPUT_TOPICS, settings.kafka_layout()))
        if settings.mqtt:
            self._publishers.append(MqttPublisher(settings.mqtt_options(), settings.topic_prefix, keyed=False))

    async def __aenter__(self) -> "Feeder":
        try:
            for publisher in self._publishers:
                await publisher.connect()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *error: object) -> None:
        for publisher in self._publishers:
            await publisher.close()

    async def send(self, messages: Sequence[Message], advance: Callable[[int], None] = lambda done: None) -> None:
        """A clock is sent only once the brokers hold everything before it."""
        for _, group in groupby(messages, lambda message: isinstance(message, Clock)):
            run = list(group)
            for first in range(0, len(run), 2 * _CHUNK):
                chunk = run[first : first + 2 * _CHUNK]
                for publisher in self._publishers:
                    encoded = _in_arrays(chunk) if publisher.name == "mqtt" else _singly(chunk)
                    if refused := await publisher.send(encoded):
                        message, reason = refused[0]
                        raise ConnectionError(f"the broker refused a message for {message.topic}: {reason}")
                    if publisher.name == "mqtt":
                        await asyncio.sleep(len(encoded) / _MQTT_PER_SECOND)
                advance(len(chunk))
