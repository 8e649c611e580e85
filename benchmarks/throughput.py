"""Input records a second, while every index ticks, beside a bare consumer and Quix Streams. And the screen's part."""

import asyncio
import sys
from datetime import UTC, datetime, timedelta
from math import inf
from signal import SIGCONT, SIGSTOP
from statistics import median
from time import perf_counter, process_time

from benchmarks.rig import PEERS, QUOTES, cpu_seconds, metric, report, rig, run_peer, spread
from benchmarks.workload import Workload
from daemon.intake.plain_ticks import read_plain
from indexcalc.book import Book
from indexcalc.catalog import from_toml
from indexcalc.limits import TICK_FACTOR
from indexcalc.messages.codec import parse
from indexcalc.ticks.arrays import SlotNames, Ticks
from indexcalc.ticks.screen import TickScreen

RECORDS, PEER_RECORDS, ROUNDS = 800_000, 200_000, 5
WILD_EVERY, BATCH, SAVES_A_SECOND = 100_000, 2_000, 4
_READ, _TICKS = "indexd_input_records_total", 'indexd_published_total{broker="kafka",kind="tick"}'


def _trades(workload: Workload, end: datetime) -> list[tuple[bytes, bytes]]:
    trades = workload.trades(RECORDS, end, 4)
    for place in range(WILD_EVERY // 2, RECORDS, WILD_EVERY):
        key, value = trades[place]
        trades[place] = key, value[:-1] + b"e2}"
    return trades


def _screen_seconds(workload: Workload, trades: list[tuple[bytes, bytes]], seconds: float) -> float:
    """The CPU that the screen takes for trades that the worker read in so many seconds, with what it stores."""
    names, book = SlotNames(workload.names), Book(map(parse, workload.history()))
    definition = from_toml(workload.definition("I", workload.names, "USD", datetime.now(UTC) + timedelta(hours=6)))
    screen, payloads = TickScreen(names, [definition], TICK_FACTOR, lambda *_: None), [value for _, value in trades]
    batches = [read_plain(payloads[n : n + BATCH], False, names.instruments, inf) for n in range(0, RECORDS, BATCH)]
    # The worker too has had each instrument's first trade of the day, which is checked against the facts.
    screen.take(book, Ticks.of([(slot, batches[0].times[0] - 1, 100.0) for slot in range(len(names))]))
    began, between_saves = process_time(), max(1, int(len(batches) / seconds / SAVES_A_SECOND))
    for count, ticks in enumerate(batches):
        screen.take(book, ticks)
        if count % between_saves == 0:
            screen.recent.ticks(screen.recent.stretches[-1]).pack()
    return process_time() - began


async def measure(indices: int = 10_000) -> None:
    workload = Workload(indices, history_days=1)
    async with rig() as servers:
        daemon = await servers.in_session(workload, INDEXD_KAFKA_SESSION_SECONDS="30")
        await servers.trade(workload, 10_000, 2)
        rates, beats, rejections = [], [], await servers.follow("index.rejected")
        bares, screens, backlog = [], [], (servers.kafka.address, "peer.quotes")
        await servers.create("peer.quotes", "quix.ticks")
        await servers.send_batches("peer.quotes", servers.batches(workload.trades(RECORDS, datetime.now(UTC), 4)))
        for _ in range(ROUNDS):
            trades = _trades(workload, datetime.now(UTC) + timedelta(seconds=4))
            batches = servers.batches(trades)
            read, ticks = metric(daemon, _READ), metric(daemon, _TICKS)
            # Frozen while they are sent, so that it reads a backlog as the peers do, with no sender on its cores.
            daemon.process.send_signal(SIGSTOP)
            await servers.send_batches(QUOTES, batches)
            # A bad message goes last. Its rejection comes out once all before it are taken and committed.
            await servers.producer.send(QUOTES, b"the end", partition=0)
            used, began = cpu_seconds(daemon), perf_counter()
            daemon.process.send_signal(SIGCONT)
            await asyncio.wait_for(rejections.getone(), 120)
            seconds, used = perf_counter() - began, cpu_seconds(daemon) - used
            assert metric(daemon, _READ) == read + RECORDS + 1
            rates.append(RECORDS / seconds)
            beats.append((metric(daemon, _TICKS) - ticks) / seconds)
            # The peers run straight after each round, since a shared machine's speed drifts.
            bares.append(float(await run_peer(sys.executable, "-m", "benchmarks.peers.bare_count", *backlog, RECORDS)))
            screens.append(_screen_seconds(workload, trades, seconds) / used)
        assert metric(daemon, "indexd_rejections_total") == ROUNDS
        assert metric(daemon, "indexd_ticks_set_aside_total") >= ROUNDS * RECORDS // WILD_EVERY
        quix = PEERS.exists() and float(
            await run_peer(PEERS, "-m", "benchmarks.peers.quix_levels", *backlog, PEER_RECORDS)
        )
    shares = [ours / bare for ours, bare in zip(rates, bares, strict=True)]
    beside = f"bare aiokafka {spread(bares, ',.0f')}: {spread(shares, '.0%')} of it"
    report("input records a second", spread(rates, ",.0f"), beside)
    beside = (
        f"Quix Streams {quix:,.0f}: {median(rates) / quix:.1f} times it" if quix else "Quix Streams is not installed"
    )
    report("the same", "", beside)
    report("ticks published a second meanwhile", spread(beats, ",.0f"))
    report("the tick screen's part of the worker's CPU", spread(screens, ".1%"))
