"""A bare aiokafka producer of one message: ADDRESS TOPIC COUNT VALUE. Prints records a second.

It fills batches itself, which is several times quicker than `send`.
"""

import sys
from time import perf_counter

import uvloop
from aiokafka import AIOKafkaProducer


async def main(address: str, topic: str, count: str, value: str) -> None:
    keys, payload = [b"I%06d" % n for n in range(int(count))], value.encode()
    async with AIOKafkaProducer(bootstrap_servers=address, acks="all", max_batch_size=500_000) as producer:
        await producer.partitions_for(topic)
        began, batch, deliveries = perf_counter(), producer.create_batch(), []
        for key in keys:
            while batch.append(timestamp=None, key=key, value=payload) is None:
                deliveries.append(await producer.send_batch(batch, topic, partition=0))
                batch = producer.create_batch()
        for delivery in (*deliveries, await producer.send_batch(batch, topic, partition=0)):
            await delivery
        print(len(keys) / (perf_counter() - began))


uvloop.run(main(*sys.argv[1:]))
