"""A relay in front of a test's own Mosquitto that does what the MQTT standard allows, and other brokers do."""

import asyncio
import socket
import threading
from contextlib import closing, suppress

from daemon.embedded.servers import LOOPBACK

_PUBLISH, _PUBACK = 3, 4


async def _packet(reader):
    """Its bytes, its type, and for a PUBLISH its topic."""
    head, length, shift = await reader.readexactly(1), 0, 0
    while shift == 0 or head[-1] & 0x80:
        head += await reader.readexactly(1)
        length, shift = length | (head[-1] & 0x7F) << shift, shift + 7
    body, kind = await reader.readexactly(length), head[0] >> 4
    return head + body, kind, body[2 : 2 + int.from_bytes(body[:2])].decode() if kind == _PUBLISH else None


class ScriptedMqtt:
    def __init__(self, port):
        self._port, self._closed = port, threading.Event()
        self.hangs_up_on = set()  # topics: MQTT 3.1.1 has no other way to refuse a message
        self.largest = 2**28  # and on any larger packet
        self.slow = set()  # topics whose messages wait, in order, while those of other topics pass them
        self.held, self.most_in_flight = [], 0  # `held` is of the last connection that had a slow message
        listener = socket.create_server((LOOPBACK, 0))
        self.port = listener.getsockname()[1]
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        threading.Thread(target=asyncio.run, args=(self._serve(listener),), daemon=True).start()

    async def _serve(self, listener):
        async with await asyncio.start_server(self._relay, sock=listener):
            await asyncio.to_thread(self._closed.wait)

    async def _relay(self, from_client, to_client):
        in_flight, held = 0, []

        async def upwards():
            nonlocal in_flight
            while (packet := await _packet(from_client))[2] not in self.hangs_up_on and len(packet[0]) <= self.largest:
                in_flight += packet[1] == _PUBLISH and bool(packet[0][0] & 6)
                self.most_in_flight = max(self.most_in_flight, in_flight)
                to_broker.write(packet[0])
            raise ConnectionResetError

        async def downwards():
            nonlocal in_flight
            while True:
                data, kind, topic = await _packet(from_broker)
                in_flight -= kind == _PUBACK
                if topic in self.slow or any(topic == each for each, _ in held):
                    held.append((topic, data))
                    self.held = held
                else:
                    to_client.write(data)

        async def release():
            while True:
                await asyncio.sleep(0.02)
                while held and held[0][0] not in self.slow:
                    to_client.write(held.pop(0)[1])

        with suppress(OSError, ExceptionGroup, asyncio.CancelledError), closing(to_client):
            from_broker, to_broker = await asyncio.open_connection(LOOPBACK, self._port)
            with closing(to_broker):
                async with asyncio.TaskGroup() as tasks:
                    for loop in (upwards, downwards, release):
                        tasks.create_task(loop())

    def close(self):
        self._closed.set()
