"""aiomqtt's client, made safe to lose its connection at any moment."""

import select
from typing import Any

import aiomqtt


class Client(aiomqtt.Client):
    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        """uvloop calls a reader once when its socket is reset, and paho reads one packet a call. So read to the end."""
        watch, read_one = select.poll(), type(client).loop_read
        watch.register(sock, select.POLLERR | select.POLLHUP)

        def read() -> None:
            while not read_one(client) and client.socket() is sock and watch.poll(0):
                pass

        client.loop_read = read
        super()._on_socket_open(client, userdata, sock)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt watches the socket a moment later, even if it has closed. The next one with its number then hangs."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        self._loop.call_soon_threadsafe(lambda: sock.fileno() < 0 or self._loop.add_writer(sock.fileno(), write))

    async def __aexit__(self, *error: Any) -> None:
        try:
            await super().__aexit__(*error)
        finally:
            self._client._sock_close()  # aiomqtt leaves it open after a packet that paho cannot read
