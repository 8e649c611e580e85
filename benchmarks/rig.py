"""Real servers, the real daemon, and a client to drive them. Everything is on loopback and stops by itself."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractContextManager, AsyncExitStack, asynccontextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median
from subprocess import PIPE
from tempfile import TemporaryDirectory
from time import perf_counter, time
from urllib.request import urlopen

import psutil
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from benchmarks.workload import Workload
from brokers.cluster import END, Cluster
from brokers.layout import Layout
from brokers.topics import ensure_topics
from consumers.kafka_clients import stop
from consumers.kafka_records import peek_request, unpack
from indexcalc.messages.codec import INPUT_TOPICS, TOPIC_OF, encode, parse
from indexcalc.messages.outbound import OUTPUT_TOPICS
from tests.clients import Daemon
from tests.servers import Tansu, Valkey

PEERS = Path(os.environ.get("BENCH_PEERS", ".venv-bench")).absolute() / "bin" / "python"
QUOTES = "market.quotes"


def report(figure: str, ours: str, beside: str = "") -> None:
    print(f"{figure:<58} {ours:>22}   {beside}", flush=True)


def spread(values: Sequence[float], style: str) -> str:
    """The median of several rounds, and their range."""
    return f"{median(values):{style}} ({min(values):{style}} to {max(values):{style}})"


async def until(condition: Callable[[], object], seconds: float = 900) -> None:
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.02)


class Rig:
    def __init__(self, directory: Path, stack: AsyncExitStack, broker: AbstractContextManager | None) -> None:
        self.directory, self._stack, self.definitions = directory, stack, directory / "definitions"
        self.valkey = stack.enter_context(Valkey(directory / "valkey", "--appendfsync", "everysec"))
        self.kafka = stack.enter_context(broker or Tansu(directory / "tansu"))
        self.options = {"bootstrap_servers": self.kafka.address}
        self.producer = AIOKafkaProducer(**self.options, max_batch_size=64_000)

    async def start(self, *arguments: str, **env: str) -> Daemon:
        where = ("--redis", self.valkey.url, "--kafka", self.kafka.address, "--definitions", self.definitions)
        daemon = Daemon(self.directory, *where, *arguments, env=env)
        self._stack.callback(daemon.kill)
        return daemon

    async def in_session(self, workload: Workload, **env: str) -> Daemon:
        """A daemon that has loaded the workload's history, and ticks every index."""
        workload.write_definitions(self.definitions, datetime.now(UTC) + timedelta(hours=6))
        await self.send(workload.history() + workload.rates())
        ticking = await self.every_index("index.ticks", workload.indices)
        daemon = await self.start(**env)
        await ticking
        return daemon

    def batches(self, records: Sequence[tuple[bytes | None, bytes]]) -> list:
        batches = [self.producer.create_batch()]
        for key, value in records:
            while batches[-1].append(timestamp=None, key=key, value=value) is None:
                batches.append(self.producer.create_batch())
        return batches

    async def send_batches(self, topic: str, batches: list) -> None:
        for batch in batches:
            await (await self.producer.send_batch(batch, topic, partition=0))

    async def send(self, messages: Sequence[dict]) -> None:
        for topic in {TOPIC_OF[message["type"]] for message in messages}:
            records = [(None, encode(parse(each))) for each in messages if TOPIC_OF[each["type"]] == topic]
            await self.send_batches(topic, self.batches(records))

    async def follow(self, topic: str, wait_ms: int = 50) -> AIOKafkaConsumer:
        """A consumer at the topic's end."""
        consumer = AIOKafkaConsumer(**self.options, fetch_max_wait_ms=wait_ms)
        await consumer.start()
        self._stack.push_async_callback(stop, consumer)
        partitions = [TopicPartition(topic, each) for each in await self.producer.partitions_for(topic)]
        consumer.assign(partitions)
        async with Cluster(self.options) as cluster:
            leaders = await cluster.leaders([topic])
            for partition, end in (await cluster.offsets(leaders, END)).items():
                [fetched] = unpack(await cluster.ask(leaders[partition], peek_request(partition, end)))
                consumer.seek(TopicPartition(*partition), fetched.end)  # on Tansu only a fetch tells the true end
        return consumer

    async def create(self, *topics: str) -> None:
        async with Cluster(self.options) as cluster:
            await ensure_topics(cluster, Layout(), dict.fromkeys(topics, 1))

    async def every_index(self, topic: str, count: int, marker: bytes = b"") -> "asyncio.Task[tuple[float, float]]":
        """Ends with the times at which the first and the last of `count` indices had published on the topic."""
        consumer = await self.follow(topic)

        async def watch() -> tuple[float, float]:
            seen, first = set(), 0.0
            async with asyncio.timeout(3000):
                while len(seen) < count:
                    for records in (await consumer.getmany(timeout_ms=500)).values():
                        seen.update(each.key for each in records if each.key.startswith(b"I") and marker in each.value)
                    first = first or (time() if seen else 0.0)
            last = time()
            await consumer.stop()
            return first, last

        return asyncio.create_task(watch())

    async def trade(self, workload: Workload, per_second: int, seconds: float) -> None:
        """A steady market."""
        began = perf_counter()
        for n in range(int(seconds * 10)):
            now = datetime.now(UTC)
            await self.send_batches(QUOTES, self.batches(workload.trades(per_second // 10, now, 0.1)))
            if n % 10 == 0:
                await self.send(workload.rates())
            await asyncio.sleep(began + (n + 1) / 10 - perf_counter())


@asynccontextmanager
async def rig(broker: AbstractContextManager | None = None) -> AsyncIterator[Rig]:
    async with AsyncExitStack() as stack:
        made = Rig(Path(stack.enter_context(TemporaryDirectory())), stack, broker)
        made.definitions.mkdir()
        await made.create(*INPUT_TOPICS, *OUTPUT_TOPICS)
        await made.producer.start()
        stack.push_async_callback(made.producer.stop)
        yield made


def metric(daemon: Daemon, name: str) -> float:
    if not hasattr(daemon, "http"):
        daemon.http = daemon.wait_for("starting")["http"].rstrip("/")
    with urlopen(f"{daemon.http}/metrics", timeout=60) as reply:
        return sum(float(line.split()[-1]) for line in reply.read().decode().splitlines() if line.startswith(name))


def megabytes(daemon: Daemon) -> float:
    return psutil.Process(daemon.process.pid).memory_info().rss / 1e6


def cpu_seconds(daemon: Daemon) -> float:
    return sum(psutil.Process(daemon.process.pid).cpu_times()[:2])


async def run_peer(*command: object) -> str:
    process = await asyncio.create_subprocess_exec(*map(str, command), stdout=PIPE, stderr=PIPE)
    output, errors = await process.communicate()
    assert process.returncode == 0, errors.decode()
    return output.decode()
