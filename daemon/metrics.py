"""The Prometheus metrics that are counted as things happen. Those read off the state are in daemon/web."""

from prometheus_client import CollectorRegistry, Counter, Histogram

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self.records = 0  # a plain number, since it is on the hot path
        self.rejections = Counter("indexd_rejections", "Input messages rejected", registry=registry)
        self.set_aside = Counter("indexd_ticks_set_aside", "Ticks too far from the last good price", registry=registry)
        self.left_out = Counter("indexd_rejections_left_out", "Rejections counted, but not kept", registry=registry)
        self.refusals = Counter("indexd_refusals", "Times a broker refused a message", ["broker"], registry=registry)
        self.incidents = Counter(
            "indexd_incidents", "Times that input or state may have been lost", ["kind"], registry=registry
        )
        self.published = Counter(
            "indexd_published", "Messages a broker has taken", ["broker", "kind"], registry=registry
        )
        self.tick_latency = Histogram(
            "indexd_tick_latency_seconds",
            "From a beat or a move to the broker having its ticks",
            buckets=_SECONDS,
            registry=registry,
        )
