"""Input from MQTT, acknowledged only once it is committed."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from secrets import randbits, token_hex
from typing import Any

import aiomqtt
from paho.mqtt.client import ConnectFlags, MQTTMessage

from brokers.mqtt_client import Client
from consumers.base import Batch, Positions, Receiver

_QUEUE_MESSAGES = 50_000
_QUEUE_BYTES = 64_000_000
_MARKER_SECONDS = 3


class _Client(Client):
    """aiomqtt with paho's manual acknowledgements, and without its queue, which is unbounded or lossy."""

    def __init__(self, arrived: Callable[[MQTTMessage], None], **options: Any) -> None:
        super().__init__(**options)
        self.session_present = False
        self._client.manual_ack_set(True)
        self._client.on_message = lambda client, userdata, message: arrived(message)

    def _on_connect(self, client: Any, userdata: Any, flags: ConnectFlags, *rest: Any, **more: Any) -> None:
        self.session_present = flags.session_present
        super()._on_connect(client, userdata, flags, *rest, **more)

    def acknowledge(self, messages: Sequence[MQTTMessage]) -> None:
        for message in messages:
            if self._client.is_connected():
                self._client.ack(message.mid, message.qos)


async def subscribe(client: aiomqtt.Client, topics: Sequence[str]) -> None:
    """aiomqtt raises nothing when a subscription is refused."""
    codes: Any = await client.subscribe([(topic, 1) for topic in topics])
    if refused := [topic for topic, code in zip(topics, codes, strict=True) if code.is_failure]:
        raise ConnectionError(f"the MQTT broker refused a subscription to {', '.join(refused)}")


async def has_retained(options: Mapping[str, Any], topic: str) -> bool:
    async with Client(**options) as client:
        await subscribe(client, [topic.replace(".", "/") + "/+"])
        with suppress(TimeoutError):
            async with asyncio.timeout(0.3):
                return (await anext(client.messages)).retain
    return False


class MqttConsumer:
    """With a `session` name, the broker keeps what arrives while no worker is connected."""

    name, holdup = "mqtt", None

    def __init__(
        self, options: Mapping[str, Any], topics: Sequence[str], positions: Positions, session: str | None, prefix: str
    ) -> None:
        self._options, self._session = options, session
        self._topics = {(prefix + topic).replace(".", "/"): topic for topic in topics}
        self._position = f"mqtt {prefix}".strip()
        self._had_session = self._position in positions
        self._identifier = session or options["identifier"]
        self._marker_topic = prefix.replace(".", "/") + f"indexd/markers/{self._identifier.removeprefix(prefix)}"
        self._markers: dict[bytes, asyncio.Event] = {}
        self._topic_markers: dict[bytes, set[str]] = {}
        self._client: _Client | None = None
        self._queue: deque[MQTTMessage] = deque()
        self._queued_bytes = 0
        self._overflowed = False
        self._arrival = asyncio.Event()
        self._unacknowledged: list[MQTTMessage] = []

    @property
    def lag(self) -> int:
        return len(self._queue)

    @property
    def topics(self) -> list[str]:
        return list(self._topics.values())

    @contextmanager
    def marker(self) -> Iterator[tuple[bytes, set[str]]]:
        """A payload to send on input topics, and those on which it has come back and all before it has been taken.

        It is an empty array, which is valid input. Its white space tells it from any other.
        """
        payload = b"[%s]" % f"{randbits(32):032b}".replace("0", " ").replace("1", "\t").encode()
        try:
            yield payload, self._topic_markers.setdefault(payload, set())
        finally:
            del self._topic_markers[payload]

    def checkpoint(self) -> tuple[Positions, Callable[[], None]]:
        client, taken, self._unacknowledged = self._client, self._unacknowledged, []
        positions: Positions = {self._position: [1]} if self._had_session else {}
        return positions, lambda: client.acknowledge(taken) if client else None

    async def caught_up(self) -> None:
        """MQTT has no offsets. A marker sent to ourselves queues behind everything that the broker holds for us."""
        marker, seen = token_hex(8).encode(), asyncio.Event()
        self._markers[marker] = seen
        try:
            while not seen.is_set():
                if self._client is None:
                    await asyncio.sleep(0.05)
                    continue
                with suppress(aiomqtt.MqttError, TimeoutError):
                    async with asyncio.timeout(_MARKER_SECONDS):
                        await self._client.publish(self._marker_topic, marker, qos=1)
                        await seen.wait()
                    return
                await asyncio.sleep(0.1)
        finally:
            del self._markers[marker]

    def _arrived(self, message: MQTTMessage) -> None:
        self._overflowed |= len(self._queue) >= _QUEUE_MESSAGES or self._queued_bytes >= _QUEUE_BYTES
        if self._overflowed:
            raise ConnectionError("the MQTT input queue is full")  # ends the connection; QoS 1 is sent again
        self._queue.append(message)
        self._queued_bytes += len(message.payload)
        self._arrival.set()

    async def run(self, receiver: Receiver, connected: Callable[[], None]) -> None:
        await receiver.room()
        if self._overflowed:
            receiver.incident("mqtt_overflow", "MQTT input outran the daemon; any sent at QoS 0 meanwhile is lost")
        # What was not acknowledged comes again. Nothing would repeat the rest, so it is taken now.
        self._take([message for message in self._queue if not (message.qos and self._session)], receiver)
        self._queue.clear()
        self._queued_bytes, self._overflowed, self._unacknowledged = 0, False, []
        options = {**self._options, "identifier": self._identifier, "clean_session": not self._session}
        client = _Client(self._arrived, **options)
        async with client:
            if self._session and self._had_session and not client.session_present:
                receiver.incident("mqtt_session_lost", "the MQTT broker lost the session, and any input queued in it")
                self._had_session = False
            await subscribe(client, [*self._topics, self._marker_topic])
            self._client, self._had_session = client, bool(self._session)
            connected()
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._read(client, receiver))
                    await anext(client.messages)  # yields nothing, and raises when the connection ends
            finally:
                self._client = None

    async def _read(self, client: _Client, receiver: Receiver) -> None:
        has_recalled = client.session_present
        while True:
            await self._arrival.wait()
            await receiver.room()
            if not has_recalled and any(message.retain for message in self._queue):
                await receiver.recall()
                has_recalled = True
            self._arrival.clear()
            messages, self._queued_bytes = list(self._queue), 0
            self._queue.clear()
            # A retained message comes again with every subscription, and could undo its own correction. In a
            # session that was kept it is a repeat for certain. In a new one the record tells.
            self._take([each for each in messages if not (each.retain and client.session_present)], receiver)
            self._unacknowledged += [message for message in messages if message.qos]
            if not (self._session and receiver.has_uncommitted()):
                self.checkpoint()[1]()

    def _take(self, messages: Sequence[MQTTMessage], receiver: Receiver) -> None:
        inputs = (each for each in messages if each.topic in self._topics and each.payload not in self._topic_markers)
        receiver.take(
            [
                Batch(self.name, self._topics[topic], [bytes(message.payload) for message in group], is_reread=retained)
                for (topic, retained), group in groupby(inputs, lambda message: (message.topic, message.retain))
            ]
        )
        for message in messages:
            if message.topic == self._marker_topic and (seen := self._markers.get(bytes(message.payload))):
                seen.set()
            elif message.payload in self._topic_markers and message.topic in self._topics:
                self._topic_markers[bytes(message.payload)].add(self._topics[message.topic])
