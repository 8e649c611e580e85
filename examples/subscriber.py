"""Keeps a true copy of indexd's closes, through repeats, gaps and corrections, and prints each change.

It ends if MQTT or the HTTP port fails. Started again, it fetches what it has missed.
"""

import argparse
import asyncio
import json
from urllib.request import urlopen

import aiokafka
import aiomqtt


class Closes:
    def __init__(self, http):
        self.http = http
        self.seq = {}  # by index, the last that was applied
        self.levels = {}  # by index and date

    def take(self, close):
        index, seq = close["index"], close["seq"]
        while (last := self.seq.get(index, 0)) + 1 < seq:
            with urlopen(f"http://{self.http}/api/indices/{index}/closes?after={last}", timeout=30) as reply:
                missed = [each for each in json.load(reply)["items"] if each["seq"] < seq]
            if not missed:  # not a gap but a leap, as after a restore
                break
            for each in missed:
                self.apply(each)
        if seq > last:  # else a repeat
            self.apply(close)

    def apply(self, close):
        key = close["index"], close["date"]
        self.seq[close["index"]] = close["seq"]
        if close["status"] == "withdrawn":
            self.levels.pop(key, None)
            print("withdrawn", *key, flush=True)
        else:
            print("corrected" if key in self.levels else "close", *key, close["level"], close["status"], flush=True)
            self.levels[key] = close["level"]


async def from_kafka(address):
    consumer = aiokafka.AIOKafkaConsumer("index.closes", bootstrap_servers=address, auto_offset_reset="earliest")
    async with consumer:
        async for record in consumer:
            yield record.value


async def from_mqtt(address):
    host, port = address.rsplit(":", 1)
    async with aiomqtt.Client(host, int(port)) as client:
        await client.subscribe("index/closes/+", qos=1)
        async for message in client.messages:
            yield message.payload


async def main():
    parser = argparse.ArgumentParser(description=__doc__)
    broker = parser.add_mutually_exclusive_group(required=True)
    broker.add_argument("--kafka", metavar="HOST:PORT")
    broker.add_argument("--mqtt", metavar="HOST:PORT")
    parser.add_argument("--http", metavar="HOST:PORT", default="127.0.0.1:8650", help="indexd's HTTP port")
    arguments = parser.parse_args()
    closes = Closes(arguments.http)
    async for payload in from_kafka(arguments.kafka) if arguments.kafka else from_mqtt(arguments.mqtt):
        await asyncio.to_thread(closes.take, json.loads(payload))


if __name__ == "__main__":
    asyncio.run(main())
