"""Output to MQTT."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from typing import Any

import aiomqtt
from paho.mqtt.reasoncodes import ReasonCode

from indexcalc.messages.outbound import Outbound

_AT_ONCE = 100


class _Client(aiomqtt.Client):
    """aiomqtt raises nothing when a publish is refused. MQTT 5 says so in the acknowledgement."""

    refusal: str | None = None

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: ReasonCode, properties: Any) -> None:
        if reason_code.is_failure:
            self.refusal = str(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)


class MqttPublisher:
    """`keyed` puts a message's key in the topic's last level. Only validated identifiers are such keys."""

    name = "mqtt"

    def __init__(self, options: Mapping[str, Any], prefix: str, keyed: bool = True) -> None:
        self._options, self._prefix, self._keyed = options, prefix, keyed
        self._stack = AsyncExitStack()
        self._client: _Client | None = None

    async def connect(self) -> None:
        try:
            await self._connect(aiomqtt.ProtocolVersion.V5)
        except aiomqtt.MqttError:
            await self._connect(aiomqtt.ProtocolVersion.V311)

    async def _connect(self, protocol: aiomqtt.ProtocolVersion) -> None:
        client = _Client(**{"protocol": protocol, **self._options})
        client.pending_calls_threshold = 100 * _AT_ONCE
        self._client = await self._stack.enter_async_context(client)

    async def send(self, messages: Sequence[Outbound], confirmed: bool = True) -> None:
        client = self._client
        if client is None:
            raise ConnectionError("not connected")
        for first in range(0, len(messages), _AT_ONCE):
            chunk = messages[first : first + _AT_ONCE]
            async with asyncio.TaskGroup() as tasks:
                for topic, key, payload, retain in chunk:
                    name = (self._prefix + topic).replace(".", "/") + (f"/{key}" if key and self._keyed else "")
                    tasks.create_task(client.publish(name, payload, qos=int(confirmed), retain=retain))
            if client.refusal:
                raise ConnectionError(f"the MQTT broker refused a message for {chunk[0].topic}: {client.refusal}")

    async def close(self) -> None:
        self._client = None
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(1):
                await self._stack.aclose()
