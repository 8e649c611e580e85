"""Keeps a true copy of indexd's closes, through repeats, gaps and corrections, and prints each change."""

import argparse
import asyncio

import indexd


async def main():
    parser = argparse.ArgumentParser(description=__doc__)
    broker = parser.add_mutually_exclusive_group(required=True)
    broker.add_argument("--kafka", metavar="HOST:PORT")
    broker.add_argument("--mqtt", metavar="HOST:PORT")
    parser.add_argument("--http", metavar="HOST:PORT", default="127.0.0.1:8650", help="indexd's HTTP port")
    given = parser.parse_args()
    mqtt, levels = given.mqtt and f"mqtt://{given.mqtt}", {}
    async for close in indexd.subscribe("index.closes", kafka=given.kafka, mqtt=mqtt, http=given.http, from_start=True):
        key = close["index"], close["date"]
        if close["status"] == "withdrawn":
            levels.pop(key, None)
            print("withdrawn", *key, flush=True)
        else:
            print("corrected" if key in levels else "close", *key, close["level"], close["status"], flush=True)
            levels[key] = close["level"]


if __name__ == "__main__":
    asyncio.run(main())
