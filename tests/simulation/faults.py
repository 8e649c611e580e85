"""A real Redis that is now and then demoted, full or restricted, on a link that loses replies and kills workers."""

import socket
from collections import Counter
from contextlib import contextmanager

import hiredis
from redis.exceptions import ResponseError

from daemon.embedded.servers import LOOPBACK
from daemon.store.connection import Store
from tests.servers import Valkey, until


class Crash(BaseException):
    """The process is gone. Nothing in the product may catch this."""


class Client:
    """A blocking client. It costs a fraction of redis-py's, and leaves the event loop no say in the order of things."""

    def __init__(self, connection, port):
        self._connection, self.port = connection, port
        self._reader = hiredis.Reader(replyError=ResponseError)
        self.do("HELLO", 3)

    @classmethod
    @contextmanager
    def of_new_server(cls, folder):
        with (
            Valkey(folder, "--appendonly", "no", "--unixsocket", "socket", "--loglevel", "nothing") as server,
            socket.socket(socket.AF_UNIX) as connection,
        ):
            until(lambda: connection.connect_ex(str(folder / "socket")) == 0)
            yield cls(connection, server.port)

    def do(self, *arguments):
        self._connection.sendall(hiredis.pack_command(arguments))
        while (reply := self._reader.gets()) is False:
            self._reader.feed(self._connection.recv(65_536))
        if isinstance(reply, ResponseError):
            raise reply
        return reply

    async def scan_iter(self, pattern, count):
        for key in self.do("KEYS", pattern):
            yield key


@contextmanager
def redis_trouble(client, random):
    """The server is a replica of itself, has no memory left, or denies one command. Gives a word for which."""
    command = random.choice(["hset", "hdel", "rpush", "ltrim"])
    trouble, cause, remedy = random.choice(
        [
            ("demoted", ("REPLICAOF", LOOPBACK, client.port), ("REPLICAOF", "NO", "ONE")),
            ("full", ("CONFIG", "SET", "maxmemory", 1), ("CONFIG", "SET", "maxmemory", 0)),
            *[("restricted", *(("ACL", "SETUSER", "default", sign + command) for sign in "-+"))] * 3,
        ]
    )
    client.do(*cause)
    try:
        yield trouble
    finally:
        client.do(*remedy)


class FaultyStore(Store):
    """Every script that reaches Redis is a step. So is each side of a publication."""

    def __init__(self, client, random, crash_at, chance):
        super().__init__(client)
        self.random, self.crash_at, self.chance = random, crash_at, chance
        self.seen = Counter()

    def step(self, name):
        self.seen["steps"] += 1
        if self.seen["steps"] == self.crash_at or self.random.random() < self.chance:
            self.seen[f"crash {name}"] += 1
            raise Crash

    async def call(self, command):
        return await command(self)

    async def execute_command(self, *arguments):
        return self.client.do(*arguments)

    def do_blocking(self, *arguments):
        self.seen["month fetched unasked"] += 1
        return self.client.do(*arguments)

    async def eval(self, *arguments):
        self.step("before a commit")
        if self.random.random() < self.chance:
            self._try_in_trouble(arguments)
        reply = self.client.do("EVAL", *arguments)
        self.step("after a commit")
        if self.random.random() < 3 * self.chance:
            self.seen["lost reply"] += 1
            reply = self.client.do("EVAL", *arguments)
        return reply

    def _try_in_trouble(self, arguments):
        """A first attempt that Redis may refuse, at its first write or at a later one. The worker may die of it."""
        with redis_trouble(self.client, self.random) as trouble:
            try:
                self.client.do("EVAL", *arguments)
            except ResponseError:
                self.seen[f"Redis {trouble}"] += 1
                if self.random.random() < 0.3:
                    raise Crash from None
