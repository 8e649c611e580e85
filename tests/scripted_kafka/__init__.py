"""A small Kafka broker for tests, which speaks the wire protocol through aiokafka's own classes.

It follows Apache Kafka's source for transactions, control batches, compaction, retention, truncation, added partitions,
access rights and SASL. A test on it shows how indexd reacts to that behaviour, and not that Kafka behaves so.
"""

import asyncio
import threading

from tests.scripted_kafka.broker import Broker

__all__ = ["Broker", "ScriptedKafka"]


class ScriptedKafka:
    """A `Broker` on a thread of its own, for tests that are not async. Its methods run on that thread."""

    def __init__(self, **settings):
        self._broker, self._loop = Broker(**settings), asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def __getattr__(self, name):
        member = getattr(self._broker, name)

        async def call(arguments, more):
            result = member(*arguments, **more)
            return await result if asyncio.iscoroutine(result) else result

        def on_its_thread(*arguments, **more):
            return asyncio.run_coroutine_threadsafe(call(arguments, more), self._loop).result()

        return on_its_thread if callable(member) else member
