"""Output to MQTT."""

import asyncio
from collections import Counter, deque
from collections.abc import Hashable, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from math import inf
from typing import Any

import aiomqtt
from paho.mqtt.reasoncodes import ReasonCode

from brokers.mqtt_client import Client
from indexcalc.messages.outbound import CLOSES, Outbound
from publishers.base import Refused, lane

_UNCONFIRMED_AT_ONCE = 100
_CONFIRMED_AT_ONCE = 20  # unless the broker allows fewer
_TIMEOUT_SECONDS = 10
_HANG_UP_SECONDS = 0.05
_PACKET_OVERHEAD = 10  # the most that a PUBLISH adds to its topic and payload
_NO_RETAIN = "the broker has retained messages turned off, so a new subscriber gets no last close or tick"


class _Client(Client):
    """aiomqtt tells neither the limits that an MQTT 5 broker announces, nor that it refused a message."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.window, self.largest, self.retains, self.confirms = _CONFIRMED_AT_ONCE, 2**28, True, True
        self._too_large: set[int] = set()
        self._read_ack, self._client._handle_pubackcomp = self._client._handle_pubackcomp, self._on_ack  # type: ignore[method-assign]
        self._waves: dict[int, tuple[dict[int, str | None], int, asyncio.Future[None]]] = {}

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self.window = min(self.window, getattr(properties, "ReceiveMaximum", self.window))
        self.largest = getattr(properties, "MaximumPacketSize", self.largest)
        self.retains = bool(getattr(properties, "RetainAvailable", 1))
        self.confirms = bool(getattr(properties, "MaximumQoS", 1))
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_ack(self, cmd: Any) -> Any:
        """Mosquitto answers "packet too large" here, which the standard and paho do not allow."""
        packet = self._client._in_packet["packet"]
        if packet[2:3] == b"\x95":
            self._too_large.add(int.from_bytes(packet[:2]))
            packet[2] = 0x80
        return self._read_ack(cmd)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: ReasonCode, properties: Any) -> None:
        if mid in self._waves:
            answers, count, done = self._waves.pop(mid)
            code = "Packet too large" if mid in self._too_large else str(reason_code)
            self._too_large.discard(mid)
            said = filter(None, (code, getattr(properties, "ReasonString", None)))
            answers[mid] = ": ".join(said) if reason_code.is_failure else None
            if len(answers) == count:
                done.set_result(None)

    @property
    def why_lost(self) -> str | None:
        if not self._disconnected.done():
            return None
        error = None if self._disconnected.cancelled() else self._disconnected.exception()
        return f"the broker ended the connection ({error or 'with no reason'})"

    async def hangs_up(self) -> bool:
        """Mosquitto 2.0.11 does so right after it has given its reason for a refusal."""
        return bool((await asyncio.wait([self._disconnected], timeout=_HANG_UP_SECONDS))[0])

    def why_not(self, topic: str, payload: bytes, confirmed: bool) -> str | None:
        """To send what the broker has said it will not take would cost the connection."""
        if len(topic) + len(payload) + _PACKET_OVERHEAD > self.largest:
            return f"Packet too large: the broker takes {self.largest} bytes"
        return "QoS not supported: the broker confirms nothing" if confirmed and not self.confirms else None

    async def wave(self, packets: Sequence[tuple[str, bytes, bool]], confirmed: bool) -> dict[int, str | None]:
        """By number, why each was refused, or None. Those on which the connection ended are left out."""
        answers: dict[int, str | None] = {}
        done, mids = asyncio.get_running_loop().create_future(), []
        for topic, payload, retain in packets:
            mids.append(self._client.publish(topic, payload, int(confirmed), retain and self.retains).mid)
            self._waves[mids[-1]] = answers, len(packets), done
        ends = [done, self._disconnected]
        if not (await asyncio.wait(ends, timeout=_TIMEOUT_SECONDS, return_when=asyncio.FIRST_COMPLETED))[0]:
            raise ConnectionError("the MQTT broker did not answer")
        return {number: answers[mid] for number, mid in enumerate(mids) if mid in answers}


def _in_turns(messages: Sequence[Outbound]) -> deque[tuple[int, Outbound]]:
    """Each with its turn. An index has one close in flight at a time, or a later one could pass a refused one."""
    turns, counts = [], Counter[str]()
    for message in messages:
        turns.append((counts[message.key] if message.topic == CLOSES else 0, message))
        counts[message.key] += message.topic == CLOSES
    return deque(sorted(turns, key=lambda each: each[0]))


class MqttPublisher:
    """`keyed` puts a message's key in the topic's last level. Only validated identifiers are such keys."""

    name = "mqtt"

    def __init__(self, options: Mapping[str, Any], prefix: str, keyed: bool = True) -> None:
        self._options, self._prefix, self._keyed = options, prefix, keyed
        self._stack = AsyncExitStack()
        self._client: _Client | None = None
        self._in_flight = asyncio.Lock()
        self._fatal: dict[str, int] = {}  # by topic, the size of the last message that cost the connection
        self.caveat: str | None = None

    async def connect(self) -> None:
        async with self._in_flight:
            await self._disconnect()
            await self._connect()

    async def _connect(self) -> None:
        try:
            await self._connect_as(aiomqtt.ProtocolVersion.V5)
        except aiomqtt.MqttError:
            await self._connect_as(aiomqtt.ProtocolVersion.V311)

    async def _connect_as(self, protocol: aiomqtt.ProtocolVersion) -> None:
        self._client = await self._stack.enter_async_context(_Client(**{"protocol": protocol, **self._options}))
        self.caveat = None if self._client.retains else _NO_RETAIN

    def _connected(self) -> _Client:
        if self._client is None or self._client.why_lost:
            raise ConnectionError(self._client.why_lost if self._client else "not connected")
        return self._client

    def _packet(self, message: Outbound) -> tuple[str, bytes, bool]:
        topic, key, payload, retain = message
        return (self._prefix + topic).replace(".", "/") + (f"/{key}" if key and self._keyed else ""), payload, retain

    async def send(self, messages: Sequence[Outbound], confirmed: bool = True) -> list[Refused]:
        return await (self._send_confirmed(messages) if confirmed else self._send_unconfirmed(messages))

    async def _send_unconfirmed(self, messages: Sequence[Outbound]) -> list[Refused]:
        refused = []
        for first in range(0, len(messages), _UNCONFIRMED_AT_ONCE):
            client, packets = await self._working(), []
            for message in messages[first : first + _UNCONFIRMED_AT_ONCE]:
                packet = self._packet(message)
                if reason := client.why_not(*packet[:2], False):
                    refused.append(Refused(message, reason))
                else:
                    packets.append(packet)
            if packets and len(await client.wave(packets, False)) < len(packets):
                await self._working()
        return refused

    async def _working(self) -> _Client:
        """A connection that was lost over a refused message is being made again by whoever sent that."""
        if self._client is None or self._client.why_lost:
            async with self._in_flight:
                return self._connected()
        return self._client

    async def _send_confirmed(self, messages: Sequence[Outbound]) -> list[Refused]:
        waiting, refused = _in_turns(messages), []
        stuck: dict[Hashable, str] = {}
        tried: dict[str, str] = {}  # the topics that have cost the connection during this call, and how
        suspects = 0  # so many of those waiting were in flight when the broker hung up, and go one by one

        def refuse(message: Outbound, reason: str) -> None:
            stuck[lane(message)] = reason
            refused.append(Refused(message, reason))

        while waiting:
            async with self._in_flight:
                client, turn, wave, is_alone = self._connected(), waiting[0][0], list[Outbound](), False
                while waiting and waiting[0][0] == turn and len(wave) < client.window and not is_alone:
                    topic, payload, _ = self._packet(message := waiting[0][1])
                    is_like_a_fatal_one = len(payload) >= self._fatal.get(topic, inf)
                    reason = stuck.get(lane(message)) or client.why_not(topic, payload, True)
                    if reason := reason or (tried.get(topic) if is_like_a_fatal_one else None):
                        refuse(message, reason)
                    elif wave and is_like_a_fatal_one:
                        break
                    else:
                        wave.append(message)
                        is_alone = suspects > 0 or is_like_a_fatal_one
                    waiting.popleft()
                    suspects -= 1
                answers = await self._confirm(client, wave, is_alone, tried) if wave else {}
            for number, reason in answers.items():
                if reason:
                    refuse(wave[number], reason)
            if unanswered := [(turn, message) for number, message in enumerate(wave) if number not in answers]:
                waiting.extendleft(reversed(unanswered))
                suspects = len(unanswered)
        return refused

    async def _confirm(
        self, client: _Client, wave: Sequence[Outbound], is_alone: bool, tried: dict[str, str]
    ) -> dict[int, str | None]:
        """As `_Client.wave`. Many brokers refuse a message by hanging up, which is no outage if they are there."""
        packets = list(map(self._packet, wave))
        answers = await client.wave(packets, True)
        if is_alone and not answers:
            answers = {0: client.why_lost}
        if is_fatal := len(answers) < len(wave) or (any(answers.values()) and await client.hangs_up()):
            await self._disconnect()
            await self._connect()
        for number, reason in answers.items():
            topic, payload, _ = packets[number]
            if reason and is_fatal:
                self._fatal[topic], tried[topic] = len(payload), reason
            elif len(payload) >= self._fatal.get(topic, inf):
                del self._fatal[topic]
        return answers

    async def close(self) -> None:
        async with self._in_flight:
            await self._disconnect()

    async def _disconnect(self) -> None:
        self._client = None
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(1):
                await self._stack.aclose()
