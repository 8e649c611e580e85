"""Connections that may fail: one place that retries, and says so."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from random import uniform
from time import monotonic
from typing import TypeVar

from aiokafka.errors import KafkaError
from aiomqtt import MqttError
from redis.exceptions import RedisClusterException, RedisError

from daemon.logs import Log, error_text

T = TypeVar("T")
OUTAGES = (OSError, KafkaError, MqttError, RedisError, RedisClusterException)
_LONGEST_PAUSE = 2.0
_REMIND_SECONDS = 30


class Link:
    """The state of one connection.

    It is down for as long as any attempt is being retried, even if others succeed meanwhile. So a server that takes
    some commands and refuses others shows one steady state.
    """

    def __init__(self, name: str, log: Log) -> None:
        self.name, self._log = name, log
        self.is_up = False
        self.reconnects = 0
        self._down_since: float | None = None
        self._told = 0.0
        self._retrying: set[object] = set()

    def up(self) -> None:
        if self._down_since is not None:
            self.reconnects += 1
            self._log.info("reconnect", link=self.name, away_seconds=round(monotonic() - self._down_since, 1))
        self.is_up, self._down_since = True, None
        self._retrying.clear()

    def down(self, error: BaseException) -> None:
        now = monotonic()
        if self._down_since is None or now - self._told > _REMIND_SECONDS:
            self._log.warning(
                "disconnected", link=self.name, error=error_text(error), action="holding back and retrying"
            )
            self._told = now
        self.is_up, self._down_since = False, self._down_since or now

    async def persist(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Try until `attempt` returns. Only an outage is retried; any other exception is passed on."""
        pause, this = 0.05, object()
        try:
            while True:
                try:
                    result = await attempt()
                    break
                except (*OUTAGES, ExceptionGroup) as error:
                    if isinstance(error, ExceptionGroup) and error.split(OUTAGES)[1]:
                        raise
                    pause = 0.05 if self.is_up else min(pause * 2, _LONGEST_PAUSE)
                    self._retrying.add(this)
                    self.down(error)
                await asyncio.sleep(pause * uniform(0.5, 1))
        finally:
            self._retrying.discard(this)
        if not self._retrying:
            self.up()
        return result


async def wait_for(event: asyncio.Event, seconds: float) -> None:
    """Until the event is set or the time is up. Clears the event."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    event.clear()


async def cancel(*tasks: "asyncio.Task[object]") -> None:
    """End these tasks. Client libraries can swallow a cancellation, so it is repeated.

    If the caller is cancelled meanwhile, it still sees them end first, since nothing else would end them.
    """
    interrupted = None
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        try:
            await asyncio.wait(running, timeout=2)
        except asyncio.CancelledError as cancellation:
            interrupted = cancellation
    for task in tasks:
        if not task.cancelled():
            task.exception()
    if interrupted:
        raise interrupted
