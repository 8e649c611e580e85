"""Output to MQTT."""

import asyncio
from collections import Counter, deque
from collections.abc import Hashable, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from math import inf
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
        self._too_large: set[int] = set()
        self.is_spent = False  # the broker is about to hang up
        self._read_ack, self._client._handle_pubackcomp = self._client._handle_pubackcomp, self._on_ack  # type: ignore[method-assign]
        self._waves: dict[int, tuple[dict[int, str | None], int, asyncio.Future[None]]] = {}

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self.window = min(self.window, getattr(properties, "ReceiveMaximum", self.window))
        self.largest = getattr(properties, "MaximumPacketSize", self.largest)
        self.retains = bool(getattr(properties, "RetainAvailable", 1))
        self.confirms = bool(getattr(properties, "MaximumQoS", 1))
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_ack(self, cmd: Any) -> Any:
        """Mosquitto answers "packet too large" here, which the standard and paho do not allow, and then hangs up."""
        packet = self._client._in_packet["packet"]
        if packet[2:3] == b"\x95":
            self._too_large.add(int.from_bytes(packet[:2]))
            packet[2], self.is_spent = 0x80, True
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
        # Many brokers refuse a message by hanging up. What is sent again after that goes one by one, to find it.
        self._suspects: set[Outbound] = set()
        self._fatal: dict[str, int] = {}  # by topic, the size of the last message that was found so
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
        tried: dict[str, str] = {}  # the topics that have cost the connection during this call, and how
        one_by_one = bool(self._suspects) and not self._suspects.isdisjoint(messages)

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
                        is_alone = one_by_one or is_like_a_fatal_one
                    waiting.popleft()
                reasons = (
                    [await self._try_alone(client, wave[0], tried)] if is_alone else await self._confirm(client, wave)
                )
            for message, reason in zip(wave, reasons, strict=True):
                if reason:
                    refuse(message, reason)
        if one_by_one:
            self._suspects.difference_update(messages)
        return refused

    async def _confirm(self, client: _Client, wave: Sequence[Outbound]) -> list[str | None]:
        """Why each was refused, or None."""
        answers = await client.wave(list(map(self._packet, wave)), True) if wave else {}
        if len(answers) < len(wave) or client.is_spent:
            self._suspects.update(wave)
            raise ConnectionError(client.why_lost or "the broker ends the connection for a packet that is too large")
        return list(answers.values())

    async def _try_alone(self, client: _Client, message: Outbound, tried: dict[str, str]) -> str | None:
        """If the broker hangs up on it and is there again at once, that is a refusal."""
        topic, payload, _ = packet = self._packet(message)
        self._is_on_trial = True
        try:
            answers = await client.wave([packet], True)
            if answers and not client.is_spent:
                if len(payload) >= self._fatal.get(topic, inf):
                    del self._fatal[topic]
                return answers[0]
            tried[topic] = answers.get(0) or str(client.why_lost)
            await self.close()
            await self.connect()
            self._fatal[topic] = len(payload)
            return tried[topic]
        finally:
            self._is_on_trial = False

    async def close(self) -> None:
        self._client = None
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(1):
                await self._stack.aclose()
