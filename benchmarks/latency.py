"""From a trade being sent to its tick being received, beside a bare relay.

Each trade raises one index by exactly one unit of its last decimal, so a level tells which trades it holds.
docs/performance.md says why the broker is neither Tansu nor librdkafka's.
"""

import asyncio
import gc
import json
import sys
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from statistics import median, quantiles
from subprocess import PIPE, Popen
from time import perf_counter
from types import SimpleNamespace

from benchmarks.rig import QUOTES, Rig, report, rig, spread
from benchmarks.workload import Workload, trade
from daemon.embedded.servers import end_with_parent

INDICES, PER_SECOND, SECONDS, WARM_UP, ROUNDS = 10, 5_000, 3.5, 0.5, 7
WAIT_MS = 50  # of every consumer's fetch
BATCH_SECONDS = 0.005
STEADY = 1.5  # the most by which the relay's rounds may differ, leaving out the quickest and the slowest


@contextmanager
def _broker() -> Iterator[SimpleNamespace]:
    command = sys.executable, "-m", "benchmarks.peers.waking_broker"
    with Popen(command, stdout=PIPE, text=True, preexec_fn=end_with_parent()) as process:
        try:
            yield SimpleNamespace(address=process.stdout.readline().strip())
        finally:
            process.kill()


def comparison(ours: Sequence[float], bare: Sequence[float]) -> str:
    _, quickest, *_, slowest, _ = sorted(bare)
    if slowest > STEADY * quickest:
        return "too unsteady for a ratio"
    return f"{median(ours) / median(bare):.2f} times it"


class _Market:
    def __init__(self, servers: Rig, names: list[str], source: str, target: str) -> None:
        self._servers, self._names, self._source, self._target = servers, names, source, target
        self._sent, self._answered = 0, Counter()

    async def _send(self, waiting: list[deque]) -> None:
        began, first = perf_counter(), self._sent
        while (due := first + int((perf_counter() - began) * PER_SECOND)) < first + PER_SECOND * SECONDS:
            for n in range(self._sent, due):
                waiting[n % INDICES].append(perf_counter())
                key, value = trade(
                    self._names[n % len(self._names)], datetime.now(UTC), 100.01 + n // len(self._names) / 100
                )
                await self._servers.producer.send(self._source, value, key, partition=0)
            self._sent = due
            await asyncio.sleep(BATCH_SECONDS)

    async def round(self) -> tuple[float, float]:
        consumer, waiting, delays = (
            await self._servers.follow(self._target, WAIT_MS),
            [deque() for _ in range(INDICES)],
            [],
        )
        sending = asyncio.create_task(self._send(waiting))
        async with asyncio.timeout(60):
            while not sending.done() or any(waiting):
                for records in (await consumer.getmany(timeout_ms=100)).values():
                    now = perf_counter()
                    for record in records:
                        message, index = json.loads(record.value), int(record.key[1:]) % INDICES
                        held = (
                            round((float(message["level"]) - 100) * 1e4)
                            if "level" in message
                            else self._answered[index] + 1
                        )
                        while self._answered[index] < held:
                            self._answered[index] += 1
                            delays.append(now - waiting[index].popleft())
        await consumer.stop()
        cuts = quantiles(delays[int(WARM_UP * PER_SECOND) :], n=100)
        return 1000 * cuts[49], 1000 * cuts[98]


async def measure() -> None:
    workload = Workload(instruments=INDICES * 100, history_days=1)
    async with rig(_broker()) as servers:
        await servers.create("relay.in", "relay.out")
        for n in range(INDICES):
            fixing = datetime.now(UTC) + timedelta(hours=6)
            text = workload.definition(f"I{n}", workload.names[n::INDICES], "USD", fixing, 0, "decimals = 4\n")
            (servers.definitions / f"I{n}.toml").write_text(text)
        await servers.send(workload.reference(("USD",)) + workload.closes(workload.start, spread=0))
        ticking = await servers.every_index("index.ticks", INDICES)
        await servers.start(INDEXD_KAFKA_FETCH_WAIT_MS=str(WAIT_MS))
        await ticking
        command = (sys.executable, "-m", "benchmarks.peers.bare_relay", servers.kafka.address, "relay.in", "relay.out")
        relay = await asyncio.create_subprocess_exec(*command, str(WAIT_MS), stdout=asyncio.subprocess.PIPE)
        try:
            await relay.stdout.readline()
            markets = [
                _Market(servers, workload.names, *ends) for ends in ((QUOTES, "index.ticks"), ("relay.in", "relay.out"))
            ]
            gc.disable()  # of this process, which is only the yardstick
            rounds = [[await market.round() for market in markets] for _ in range(ROUNDS)]
        finally:
            gc.enable()
            relay.kill()
            await relay.wait()
    for column, name in enumerate(("p50", "p99")):
        ours, bare = ([each[side][column] for each in rounds] for side in (0, 1))
        beside = f"bare relay {spread(bare, '.2f')}: {comparison(ours, bare)}"
        report(f"trade sent to tick received, {name}, ms", spread(ours, ".2f"), beside)
