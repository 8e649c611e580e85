"""Reading all that the brokers have acknowledged, which is what a close waits for."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from math import inf
from time import monotonic

from consumers.base import Consumer
from consumers.mqtt import MqttConsumer
from daemon.intake.intake import Intake
from daemon.links import OUTAGES
from daemon.worker.context import Context
from indexcalc.messages.outbound import Outbound
from publishers.mqtt import MqttPublisher

_COURTESY_SECONDS = 2  # for a broker that is up, and that closes need not wait for
_MARKER_SECONDS = 10
_DAY_SECONDS = 86_400


class Backlog:
    def __init__(self, context: Context, consumers: Sequence[Consumer], intake: Intake) -> None:
        self._context, self._consumers, self._intake = context, consumers, intake
        is_wanted = context.settings.mqtt_topic_markers and "mqtt" not in context.embedded and intake.recorder
        self._markers = {
            each.name: _TopicMarkers(context, each)
            for each in consumers
            if is_wanted and isinstance(each, MqttConsumer)
        }

    async def read(self, through: float) -> None:
        """Afterwards the days up to that time may close."""
        for consumer in self._consumers:
            if self._context.settings.waits_for(consumer.name):
                await consumer.caught_up()
                if markers := self._markers.get(consumer.name):
                    await markers.send_if_due(through, self._intake.facts_taken)
            elif self._context.link(f"{consumer.name} input").is_up:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_COURTESY_SECONDS):
                        await consumer.caught_up()


class _TopicMarkers:
    """MQTT promises order only within a topic, so a marker goes down each input topic before a day closes.

    Others read those topics too, and their queues are finite. So it is sent only when a close may follow.
    """

    def __init__(self, context: Context, consumer: MqttConsumer) -> None:
        self._context, self._consumer = context, consumer
        self._open = set(consumer.topics)  # those on which the broker has not refused a marker
        self._proven: set[str] = set()
        self._through, self._facts = -inf, 0  # when the last ones were sent
        self._graces: set[tuple[float, float]] = set()
        self._graces_of: tuple[date, object] | None = None

    def _is_due(self, through: float, facts: int) -> bool:
        """A day closes at its fixing, at the end of its grace, or in between once its prices are in."""
        if through - self._through > _DAY_SECONDS:
            return True
        today, engines = datetime.fromtimestamp(through, UTC).date(), self._context.engines
        if self._graces_of is None or self._graces_of[0] != today or self._graces_of[1] is not engines:
            days, definitions = [today + timedelta(n) for n in range(-3, 2)], (each.definition for each in engines)
            self._graces = {(each.fixing_time(day), each.grace_end(day)) for each in definitions for day in days}
            self._graces_of = today, engines
        return any(
            self._through < fixing <= through
            or self._through < end <= through
            or (fixing <= through < end and facts != self._facts)
            for fixing, end in self._graces
        )

    async def send_if_due(self, through: float, facts: int) -> None:
        if self._open and self._is_due(through, facts):
            settings = self._context.settings
            publisher = MqttPublisher(settings.mqtt_options(), settings.topic_prefix)
            try:
                while not await self._round(publisher):
                    await self._consumer.caught_up()
                    await asyncio.sleep(0.2)
            finally:
                await publisher.close()
            self._through, self._facts = through, facts

    async def _round(self, publisher: MqttPublisher) -> bool:
        """True once every marker is back. On a connection of its own, which the broker may end for want of a right."""
        with self._consumer.marker() as (payload, seen):
            try:
                await publisher.connect()
                refused = await publisher.send([Outbound(topic, "", payload) for topic in sorted(self._open)])
            except OUTAGES:
                return False
            if refused:
                self._give_up({each.message.topic for each in refused}, refused[0].reason)
            sent = monotonic()
            while missing := self._open - seen:
                self._proven |= seen
                if not self._context.link("mqtt input").is_up:
                    return False
                if monotonic() - sent > _MARKER_SECONDS and not self._consumer.lag:
                    # An MQTT 3.1.1 broker drops what it refuses in silence. Any broker may, if its queue is full.
                    self._give_up(missing - self._proven, "no marker came back")
                    return not missing & self._proven
                await asyncio.sleep(0.005)
            self._proven |= seen
        return True

    def _give_up(self, topics: set[str], why: str) -> None:
        if topics:
            self._open -= topics
            self._context.log.warning("order_assumed", topics=sorted(topics), error=why)
