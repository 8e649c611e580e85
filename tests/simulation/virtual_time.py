"""An event loop on which waiting costs nothing: when no task and no socket is ready, the time leaps to the next timer.

Both ends of every socket must be on this loop. Linux delivers on loopback before `send` returns, so nothing is ever
in flight while the time leaps.
"""

import asyncio
import selectors
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import cache
from unittest.mock import patch

_PACKAGES = ("time", "daemon", "consumers", "publishers", "indexd", "aiokafka", "tests")
_REAL = {"monotonic": time.monotonic, "perf_counter": time.perf_counter, "time": time.time}


class Time:
    """The wall clock can be set, as on a machine that was suspended. The other clocks take no notice."""

    def __init__(self):
        self.seconds, self._wall_offset = 1000.0, 1.7e9

    def monotonic(self):
        self.seconds += 1e-5  # no two readings are equal, and work takes some time
        return self.seconds

    perf_counter = monotonic

    def time(self):
        return self.monotonic() + self._wall_offset

    def set_wall(self, moment):
        self._wall_offset = moment - self.seconds


class _Selector(selectors.DefaultSelector):
    def __init__(self, clock):
        super().__init__()
        self._clock = clock

    def select(self, timeout=None):
        ready = super().select(0)
        if not ready:
            assert timeout is not None, "every task waits for ever"
            self._clock.seconds += timeout
        return ready


@cache
def _readers(module_count):
    """Every module's own name for one of the real clocks."""
    modules = [module for name, module in sys.modules.items() if name.partition(".")[0] in _PACKAGES]
    return [(module, name) for module in modules for name, real in _REAL.items() if vars(module).get(name) is real]


@contextmanager
def virtual_time():
    """Gives the time, and a runner whose loop keeps it."""
    clock = Time()
    with ExitStack() as stack:
        for module, name in _readers(len(sys.modules)):
            stack.enter_context(patch.object(module, name, getattr(clock, name)))
        loop = asyncio.SelectorEventLoop(_Selector(clock))
        yield clock, stack.enter_context(asyncio.Runner(loop_factory=lambda: loop))
