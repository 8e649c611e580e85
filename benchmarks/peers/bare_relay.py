"""A bare aiokafka relay that produces what it consumes: ADDRESS FROM TO FETCH_WAIT_MS."""

import sys

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer


async def main(address: str, source: str, target: str, wait_ms: str) -> None:
    consumer = AIOKafkaConsumer(
        source, bootstrap_servers=address, auto_offset_reset="earliest", fetch_max_wait_ms=int(wait_ms)
    )
    async with consumer, AIOKafkaProducer(bootstrap_servers=address, acks="all") as producer:
        print("ready", flush=True)
        while True:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                for record in records:
                    await producer.send(target, record.value, record.key)


uvloop.run(main(*sys.argv[1:]))
