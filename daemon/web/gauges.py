"""The Prometheus metrics that are read off the worker's state at each scrape. None of them needs Redis."""

import asyncio
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from daemon.closing.index_closer import IndexCloser
from daemon.closing.open_alerts import unacknowledged
from daemon.web.condition import IN_ORDER, SESSIONS, STATUSES, read_tick
from daemon.web.intraday import last_tick
from daemon.web.monitor import Monitor
from daemon.worker.pipeline import Pipeline

NAMED_INDICES = 200  # no more have series of their own; those in trouble come first
_HAZARDS = ("redis_evicts", "redis_not_persistent")


class _Named(NamedTuple):
    closer: IndexCloser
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
        "shards_owned",
        "Shards that this worker runs",
        len(t.reader.shards) if (t := monitor.pipeline()) else 0,
    )
    yield _gauge("reload_failed", "1 if the last SIGHUP found a bad definition", context.reload_failed)
    yield _gauges("link_up", "1 if the connection works", "link", monitor.links())
    hazards = {hazard: hazard in context.hazards for hazard in (*_HAZARDS, *context.hazards)}
    yield _gauges("redis_hazard", "1 if Redis is set up so that it can lose data", "hazard", hazards)
    yield CounterMetricFamily("indexd_input_records", "Records taken from the brokers", context.metrics.records)
    yield from ProcessCollector(registry=None).collect()


def _of_pipeline(pipeline: Pipeline) -> Iterator[Metric]:
    lags = {consumer.name: consumer.lag for consumer in pipeline.consumers}
    yield _gauges("lag_records", "Input records known to be waiting", "broker", lags)
    yield _gauge("lag_seconds", "Since all input was last known to be read", pipeline.lag_seconds)
    yield _gauge("clock_age_seconds", "Since the clock that closes days moved", pipeline.clock_age)
    refused = pipeline.distribution.refused()
    yield _gauges("refused_messages", "Waiting because a broker refused them, or one before them", "broker", refused)
    waiting = sum(map(len, pipeline.assignment.outboxes)) + sum(refused.values())
    yield _gauge("outbox_messages", "Committed, and not yet delivered everywhere", waiting)


async def _of_indices(monitor: Monitor, pipeline: Pipeline) -> list[Metric]:
    statuses, sessions = Counter(dict.fromkeys(STATUSES, 0)), Counter(dict.fromkeys(SESSIONS, 0))
    troubled: list[_Named] = []
    sound: list[_Named] = []
    open_alerts = in_grace = held = 0
    check, writer = monitor.check(pipeline), pipeline.assignment.ticker.writer
    for count, closer in enumerate(pipeline.reader.closers.values(), 1):
        if count % 1000 == 0:
            await asyncio.sleep(0)
        status, session, age = check.status(closer.engine, closer.head)[0], None, None
        statuses[status] += 1
        if closer.engine.definition.ticks:
            tick = read_tick(payload) if (payload := last_tick(writer, closer.id)) else None
            session = check.session(closer.engine, closer.head, tick)
            sessions[session] += 1
            age = check.age(tick) if tick and session != "closed" else None
        head, alerts = closer.head, len(unacknowledged(closer.head))
        open_alerts, in_grace = open_alerts + alerts, in_grace + (head.missing is not None)
        held += head.held is not None and head.held.verdict is None
        group = sound if status in IN_ORDER and session in IN_ORDER and not alerts else troubled
        if len(group) < NAMED_INDICES:
            group.append(_Named(closer, status, age))
    named = (troubled + sound)[:NAMED_INDICES]
    by_index = GaugeMetricFamily("indexd_index_status", "1 for the status of an index", labels=["index", "status"])
    for each in named:
        by_index.add_metric([each.closer.id, each.status], 1)
    by_code = GaugeMetricFamily("indexd_index_alerts", "An index's open alerts", labels=["index", "alert"])
    for each in named:
        for code, number in Counter(alert.code for alert in unacknowledged(each.closer.head)).items():
            by_code.add_metric([each.closer.id, code], number)
    recorder = pipeline.intake.recorder
    pending = {"close": held, "message": recorder.waiting if recorder else 0}
    close_ages = {
        closer.id: check.now - closer.engine.definition.time_of_close(close.date)
        for closer, _, _ in named
        if (close := closer.head.last_close)
    }
    tick_ages = {closer.id: age for closer, _, age in named if age is not None}
    return [
        _gauges("indices", "This worker's indices, by the status of their closes", "status", statuses),
        _gauges("sessions", "This worker's indices that tick, by the state of their session", "state", sessions),
        by_index,
        _gauge("open_alerts", "Of the latest close or session, neither corrected nor acknowledged", open_alerts),
        by_code,
        _gauges("pending", "Held closes and messages that wait for approval", "kind", pending),
        _gauge("in_grace", "Indices whose next close is waiting for prices within its grace", in_grace),
        _gauges("close_age_seconds", "Since the fixing of the last close", "index", close_ages),
        _gauges("tick_age_seconds", "Since the last tick, during a session", "index", tick_ages),
    ]


async def exposition(monitor: Monitor) -> bytes:
    metrics = [*monitor.context.metrics.registry.collect(), *_of_process(monitor)]
    for metric in metrics:
        metric.samples = [sample for sample in metric.samples if not sample.name.endswith("_created")]
    if pipeline := monitor.pipeline():
        metrics += [*_of_pipeline(pipeline), *await _of_indices(monitor, pipeline)]
    return generate_latest(_Scrape(metrics))
