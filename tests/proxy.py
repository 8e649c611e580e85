"""A TCP relay on loopback in front of a test's own server, which can be cut, or lose a reply."""

import asyncio
import socket
import ssl
import threading
from contextlib import closing, suppress

from daemon.embedded.servers import LOOPBACK


class Proxy:
    def __init__(self, port):
        self.port, self._sockets = port, []  # new connections go to this port
        self._listener = socket.create_server((LOOPBACK, 0))
        self.address = f"{LOOPBACK}:{self._listener.getsockname()[1]}"
        self.is_cut = False
        self.lose_reply_to, self.replies_lost = lambda request: False, 0
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                try:
                    if self.is_cut:
                        raise ConnectionRefusedError
                    server = socket.create_connection((LOOPBACK, self.port))
                except OSError:
                    client.close()
                    continue
                self._sockets += client, server
                doomed = threading.Event()
                for ends in ((client, server, True), (server, client, False)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=(*ends, doomed), daemon=True).start()

    def _pump(self, source, target, is_request, doomed):
        with suppress(OSError):
            while data := source.recv(1 << 20):
                if is_request and self.lose_reply_to(data):
                    doomed.set()
                elif not is_request and doomed.is_set():  # the server has replied, so it has run the command
                    self.replies_lost += 1
                    break
                target.sendall(data)
        _shut(source, target)
        source.close()

    def cut(self):
        self.is_cut = True
        _shut(*self._sockets)

    def close(self):
        self.cut()
        _shut(self._listener)
        self._listener.close()


def _shut(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)


class TlsFront:
    """Ends TLS in front of a test's own server that has none."""

    def __init__(self, port, certificate, key):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate, key)

        async def pump(reader, writer):
            with suppress(OSError), closing(writer):
                while data := await reader.read(1 << 20):
                    writer.write(data)

        async def relay(reader, writer):
            server = await asyncio.open_connection(LOOPBACK, port)
            await asyncio.gather(pump(reader, server[1]), pump(server[0], writer))

        async def serve():
            async with await asyncio.start_server(relay, sock=listener, ssl=context):
                await asyncio.to_thread(self._closed.wait)

        listener, self._closed = socket.create_server((LOOPBACK, 0)), threading.Event()
        self.address = f"{LOOPBACK}:{listener.getsockname()[1]}"
        threading.Thread(target=asyncio.run, args=(serve(),), daemon=True).start()

    def close(self):
        self._closed.set()
