"""Whole workers inside this process, each with a link of its own to Redis, that can be killed, frozen or stopped."""

import asyncio
import io
from contextlib import ExitStack, asynccontextmanager, contextmanager, redirect_stdout
from contextvars import ContextVar
from signal import SIGTERM
from time import monotonic
from unittest.mock import patch

from daemon import service
from daemon.embedded.servers import Servers
from daemon.links import cancel
from daemon.logs import make_log
from daemon.store.connection import Store
from daemon.worker import reloading

_current = ContextVar("process")


class _Link:
    """What the daemon asks of redis-py. Each command takes a drawn time, so the seed decides how tasks interleave."""

    def __init__(self, process):
        self._process = process

    async def execute_command(self, *arguments):
        process = self._process
        await process.transit("before a commit" if arguments[0] == "EVAL" else None)
        reply = process.world.client.do(*arguments)
        await process.transit("after a commit" if arguments[0] == "EVAL" else None)
        if process.world.random.random() < process.world.chance:
            process.world.seen["lost reply"] += 1
            raise ConnectionError("the reply was lost")
        return reply

    async def eval(self, *arguments):
        return await self.execute_command("EVAL", *arguments)

    async def hget(self, *arguments):
        return await self.execute_command("HGET", *arguments)

    async def info(self):
        return {"redis_version": "", "aof_enabled": 1}

    async def ping(self):
        pass

    aclose = ping


class _Store(Store):
    @classmethod
    def open(cls, url, options, link, replicas):
        return cls(_Link(_current.get()), link, replicas)

    def do_blocking(self, *arguments):
        return _current.get().world.client.do(*arguments)


@asynccontextmanager
async def _no_http(worker):
    _current.get().worker = worker
    yield "none"


async def _at_once(function, *arguments):
    """A thread would run on while the time leaps."""
    return function(*arguments)


@contextmanager
def in_this_process(loop):
    """The workers open no port. Their definitions come from the world, and their signals from `Process`."""
    with ExitStack() as stack:
        stack.enter_context(patch.multiple(service, Store=_Store, serve_http=_no_http))
        stack.enter_context(
            patch.object(loop, "add_signal_handler", lambda *pair: _current.get().handlers.update([pair]))
        )
        stack.enter_context(patch.object(reloading, "_read", lambda old, _: (old, [*_current.get().world.engines])))
        stack.enter_context(patch.object(asyncio, "to_thread", _at_once))
        stack.enter_context(redirect_stdout(io.StringIO()))
        yield


class Process:
    def __init__(self, world, settings, engines):
        self.world, self.worker, self.handlers = world, None, {}
        self.is_dead, self.is_stopping, self.frozen_until = False, False, 0
        self.task = asyncio.create_task(self._run(settings, engines))

    async def _run(self, settings, engines):
        _current.set(self)
        await service.serve(settings, engines, Servers(), make_log("info", stream=self.world.log), None)

    async def transit(self, step):
        world = self.world
        await asyncio.sleep(max(self.frozen_until - monotonic(), 0.03 * (world.random.random() < 0.03)))
        if step and not self.is_dead and world.random.random() < world.chance / 4:
            world.seen[f"crash {step}"] += 1
            self.is_dead = True
        if self.is_dead:
            raise ConnectionError("the process is gone")

    async def kill(self):
        self.is_dead = True
        await cancel(self.task)

    async def signal(self, number):
        """Until it has a handler, a signal kills it."""
        self.is_stopping |= number == SIGTERM
        self.handlers[number]() if number in self.handlers else await self.kill()
