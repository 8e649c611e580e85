"""The Prometheus metrics that are read off the worker's state at each scrape. None of them needs Redis."""

import asyncio
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from daemon.closing.track import Track
from daemon.tenure import Tenure
from daemon.web.condition import IN_ORDER, SESSIONS, STATUSES, read_tick
from daemon.web.intraday import last_tick
from daemon.web.monitor import Monitor

NAMED_INDICES = 200  # no more have series of their own; those in trouble come first
_HAZARDS = ("redis_evicts", "redis_not_persistent")


class _Named(NamedTuple):
    track: Track
    status: str
    tick_age: float | None


class _Scrape(Collector):
    def __init__(self, metrics: Iterable[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


def _gauge(name: str, text: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"indexd_{name}", text, value)


def _gauges(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"indexd_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _of_process(monitor: Monitor) -> Iterator[Metric]:
    context = monitor.context
    yield _gauge("ready", "1 if /readyz answers 200", not monitor.reasons())
    yield _gauge("shards", "Shards that the indices are spread over", monitor.all_shards)
    yield _gauge(
        "shards_owned", "Shards that this worker runs", len(t.desk.closer.shards) if (t := monitor.tenure()) else 0
    )
    yield _gauges("link_up", "1 if the connection works", "link", monitor.links())
    hazards = {hazard: hazard in context.hazards for hazard in (*_HAZARDS, *context.hazards)}
    yield _gauges("redis_hazard", "1 if Redis is set up so that it can lose data", "hazard", hazards)
    yield CounterMetricFamily("indexd_input_records", "Records taken from the brokers", context.metrics.records)
    yield from ProcessCollector(registry=None).collect()


def _of_tenure(monitor: Monitor, tenure: Tenure) -> Iterator[Metric]:
    lags = {consumer.name: consumer.lag for consumer in tenure.consumers}
    yield _gauges("lag_records", "Input records known to be waiting", "broker", lags)
    yield _gauge("lag_seconds", "Since all input was last known to be read", monitor.lag_seconds(tenure))
    yield _gauge("clock_age_seconds", "Since the clock that closes days moved", monitor.clock_age(tenure))
    yield _gauge("outbox_messages", "Committed, and not yet delivered everywhere", sum(map(len, tenure.desk.outboxes)))


async def _of_indices(monitor: Monitor, tenure: Tenure) -> list[Metric]:
    statuses, sessions = Counter(dict.fromkeys(STATUSES, 0)), Counter(dict.fromkeys(SESSIONS, 0))
    troubled: list[_Named] = []
    sound: list[_Named] = []
    judge, tape = monitor.judge(tenure), tenure.desk.ticker.tape
    for count, track in enumerate(tenure.desk.tracks.values(), 1):
        if count % 1000 == 0:
            await asyncio.sleep(0)
        status, session, age = judge.status(track.engine, track.head)[0], None, None
        statuses[status] += 1
        if track.engine.definition.ticks:
            tick = read_tick(payload) if (payload := last_tick(tape, track.id)) else None
            session = judge.session(track.engine, track.head, tick)
            sessions[session] += 1
            age = judge.age(tick) if tick and session != "closed" else None
        group = sound if status in IN_ORDER and session in IN_ORDER else troubled
        if len(group) < NAMED_INDICES:
            group.append(_Named(track, status, age))
    named = (troubled + sound)[:NAMED_INDICES]
    by_index = GaugeMetricFamily("indexd_index_status", "1 for the status of an index", labels=["index", "status"])
    for each in named:
        by_index.add_metric([each.track.id, each.status], 1)
    close_ages = {
        track.id: judge.now - track.engine.definition.fixing_time(close.date)
        for track, _, _ in named
        if (close := track.head.last_close)
    }
    tick_ages = {track.id: age for track, _, age in named if age is not None}
    return [
        _gauges("indices", "This worker's indices, by the status of their closes", "status", statuses),
        _gauges("sessions", "This worker's indices that tick, by the state of their session", "state", sessions),
        by_index,
        _gauges("close_age_seconds", "Since the fixing of the last close", "index", close_ages),
        _gauges("tick_age_seconds", "Since the last tick, during a session", "index", tick_ages),
    ]


async def exposition(monitor: Monitor) -> bytes:
    metrics = [*monitor.context.metrics.registry.collect(), *_of_process(monitor)]
    for metric in metrics:
        metric.samples = [sample for sample in metric.samples if not sample.name.endswith("_created")]
    if tenure := monitor.tenure():
        metrics += [*_of_tenure(monitor, tenure), *await _of_indices(monitor, tenure)]
    return generate_latest(_Scrape(metrics))
