"""Output to MQTT."""

import asyncio
from collections import Counter, deque
from collections.abc import Hashable, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from typing import Any

import aiomqtt
from paho.mqtt.reasoncodes import ReasonCode

from indexcalc.messages.outbound import CLOSES, Outbound
from publishers.base import Refused, lane

_UNCONFIRMED_AT_ONCE = 100
_CONFIRMED_AT_ONCE = 20  # unless the broker allows fewer
_TIMEOUT_SECONDS = 10
_PACKET_OVERHEAD = 10  # the most that a PUBLISH adds to its topic and payload
_NO_RETAIN = "the broker has retained messages turned off, so a new subscriber gets no last close or tick"


class _Client(aiomqtt.Client):
    """aiomqtt tells neither the limits that an MQTT 5 broker announces, nor that it refused a message."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.window, self.largest, self.retains, self.confirms = _CONFIRMED_AT_ONCE, 2**28, True, True
        self._waves: dict[int, tuple[dict[int, str | None], int, asyncio.Future[None]]] = {}

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self.window = min(self.window, getattr(properties, "ReceiveMaximum", self.window))
        self.largest = getattr(properties, "MaximumPacketSize", self.largest)
        self.retains = bool(getattr(properties, "RetainAvailable", 1))
        self.confirms = bool(getattr(properties, "MaximumQoS", 1))
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: ReasonCode, properties: Any) -> None:
        if mid in self._waves:
            answers, count, done = self._waves.pop(mid)
            said = filter(None, (str(reason_code), getattr(properties, "ReasonString", None)))
            answers[mid] = ": ".join(said) if reason_code.is_failure else None
            if len(answers) == count:
                done.set_result(None)

    @property
    def why_lost(self) -> str | None:
        if not self._disconnected.done():
            return None
        return f"the broker ended the connection ({self._disconnected.exception() or 'with no reason'})"

    def why_not(self, topic: str, payload: bytes, confirmed: bool) -> str | None:
        """To send what the broker has said it will not take would cost the connection."""
        if len(topic) + len(payload) + _PACKET_OVERHEAD > self.largest:
            return f"Packet too large: the broker takes {self.largest} bytes"
        return "QoS not supported: the broker confirms nothing" if confirmed and not self.confirms else None

    async def wave(self, packets: Sequence[tuple[str, bytes, bool]], confirmed: bool) -> dict[int, str | None]:
        """By number, why each was refused, or None. Those on which the connection ended are left out."""
        if self.why_lost:
            raise ConnectionError(self.why_lost)
        answers: dict[int, str | None] = {}
        done, mids = asyncio.get_running_loop().create_future(), []
        for topic, payload, retain in packets:
            mids.append(self._client.publish(topic, payload, int(confirmed), retain and self.retains).mid)
            self._waves[mids[-1]] = answers, len(packets), done
        ends = [done, self._disconnected]
        if not (await asyncio.wait(ends, timeout=_TIMEOUT_SECONDS, return_when=asyncio.FIRST_COMPLETED))[0]:
            raise ConnectionError("the MQTT broker did not answer")
        return {number: answers[mid] for number, mid in enumerate(mids) if mid in answers}

    async def __aexit__(self, *error: Any) -> None:
        try:
            await super().__aexit__(*error)
        finally:
            self._client._sock_close()  # aiomqtt leaves it open after a packet that paho cannot read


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
        # Many brokers refuse a message by hanging up. These topics were in flight when that last happened.
        self._suspects: set[str] = set()
        self._is_on_trial = False
        self.caveat: str | None = None

    async def connect(self) -> None:
        try:
            await self._connect(aiomqtt.ProtocolVersion.V5)
        except aiomqtt.MqttError:
            await self._connect(aiomqtt.ProtocolVersion.V311)

    async def _connect(self, protocol: aiomqtt.ProtocolVersion) -> None:
        self._client = await self._stack.enter_async_context(_Client(**{"protocol": protocol, **self._options}))
        self.caveat = None if self._client.retains else _NO_RETAIN

    def _connected(self) -> _Client:
        if self._client is None:
            raise ConnectionError("not connected")
        return self._client

    def _packet(self, message: Outbound) -> tuple[str, bytes, bool]:
        topic, key, payload, retain = message
        return (self._prefix + topic).replace(".", "/") + (f"/{key}" if key and self._keyed else ""), payload, retain

    async def send(self, messages: Sequence[Outbound], confirmed: bool = True) -> list[Refused]:
        return await (self._send_confirmed(messages) if confirmed else self._send_unconfirmed(messages))

    async def _send_unconfirmed(self, messages: Sequence[Outbound]) -> list[Refused]:
        refused = []
        for first in range(0, len(messages), _UNCONFIRMED_AT_ONCE):
            while self._is_on_trial:
                await asyncio.sleep(0.01)
            client, packets = self._connected(), []
            for message in messages[first : first + _UNCONFIRMED_AT_ONCE]:
                packet = self._packet(message)
                if reason := client.why_not(*packet[:2], False):
                    refused.append(Refused(message, reason))
                else:
                    packets.append(packet)
            if packets and len(await client.wave(packets, False)) < len(packets) and not self._is_on_trial:
                raise ConnectionError(client.why_lost)
        return refused

    async def _send_confirmed(self, messages: Sequence[Outbound]) -> list[Refused]:
        waiting, refused = _in_turns(messages), []
        stuck: dict[Hashable, str] = {}
        fatal: dict[str, tuple[int, str]] = {}  # by topic, the size of a message that cost the connection, and how
        while waiting:
            async with self._in_flight:
                client, turn, wave = self._connected(), waiting[0][0], list[Outbound]()
                while waiting and waiting[0][0] == turn and len(wave) < client.window:
                    topic, payload, _ = self._packet(waiting[0][1])
                    if wave and (topic in self._suspects or self._packet(wave[0])[0] in self._suspects):
                        break
                    message = waiting.popleft()[1]
                    reason = stuck.get(lane(message)) or client.why_not(topic, payload, True)
                    if not reason and topic in fatal and len(payload) >= fatal[topic][0]:
                        reason = fatal[topic][1]
                    if reason:
                        stuck[lane(message)] = reason
                        refused.append(Refused(message, reason))
                    else:
                        wave.append(message)
                for message, reason in zip(wave, await self._confirm(client, wave, fatal), strict=True):
                    if reason:
                        stuck[lane(message)] = reason
                        refused.append(Refused(message, reason))
        return refused

    async def _confirm(
        self, client: _Client, wave: Sequence[Outbound], fatal: dict[str, tuple[int, str]]
    ) -> list[str | None]:
        """Why each was refused, or None. A suspect goes alone, and is refused if the broker hangs up on it again."""
        packets = list(map(self._packet, wave))
        if not packets:
            return []
        topic, payload, _ = packets[0]
        self._is_on_trial = topic in self._suspects
        try:
            answers = await client.wave(packets, True)
            if len(answers) == len(packets):
                self._suspects.discard(topic)
                return list(answers.values())
            reason = str(client.why_lost)
            if not self._is_on_trial:
                self._suspects.update(packet[0] for number, packet in enumerate(packets) if number not in answers)
                raise ConnectionError(reason)
            await self.close()
            await self.connect()
            fatal[topic] = len(payload), reason
            return [reason]
        finally:
            self._is_on_trial = False

    async def close(self) -> None:
        self._client = None
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(1):
                await self._stack.aclose()
