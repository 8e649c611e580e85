"""The tests' scripted Kafka broker in a process of its own. Prints its address.

Like Apache Kafka, it answers a waiting fetch as soon as a batch arrives, and with all the batches that it has.
"""

import asyncio
import gc

import uvloop

from tests.scripted_kafka import Broker


async def main() -> None:
    gc.disable()
    print((await Broker().start()).address, flush=True)
    await asyncio.Event().wait()


uvloop.run(main())
