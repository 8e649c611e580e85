"""A bare aiokafka loop that only counts records: ADDRESS TOPIC COUNT. Prints records a second."""

import sys
from time import perf_counter

import uvloop
from aiokafka import AIOKafkaConsumer, TopicPartition


async def main(address: str, topic: str, count: str) -> None:
    async with AIOKafkaConsumer(bootstrap_servers=address, enable_auto_commit=False) as consumer:
        partition = TopicPartition(topic, 0)
        consumer.assign([partition])
        consumer.seek(partition, 0)
        seen, began = 0, perf_counter()
        while seen < int(count):
            seen += sum(map(len, (await consumer.getmany(timeout_ms=1000)).values()))
        print(seen / (perf_counter() - began))


uvloop.run(main(*sys.argv[1:]))
