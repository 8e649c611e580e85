"""What lasts as long as the process, whichever shards it owns."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from daemon.delivery.broker_sender import BrokerSender
from daemon.links import Link
from daemon.logs import Log
from daemon.metrics import Metrics
from daemon.settings import Settings
from daemon.store.archive import Archive
from daemon.worker.feed_clock import FeedClock
from daemon.worker.timekeeper import Timekeeper
from daemon.worker.wall_clock import WallClock
from indexcalc.engine import Engine

CLOCKS: dict[str, type[Timekeeper]] = {"wall": WallClock, "feed": FeedClock}


@dataclass
class Context:
    settings: Settings
    log: Log
    metrics: Metrics
    engines: Sequence[Engine]  # never changed in place: another list tells the worker to load its shards again
    archive: Archive
    senders: Sequence[BrokerSender]
    embedded: frozenset[str] = frozenset()  # of "redis" and "mqtt"
    hazards: dict[str, str] = field(default_factory=dict)  # Redis settings that can lose data
    is_reloading: bool = False  # no day closes meanwhile, or a change from that day would come too late
    reload_failed: bool = False  # the last SIGHUP found a bad file
    commits: dict[str | int, int] = field(default_factory=dict)  # the last that each lost ledger was seen to hold
    links: dict[str, Link] = field(default_factory=dict)

    def link(self, name: str) -> Link:
        if name not in self.links:
            self.links[name] = Link(name, self.log)
        return self.links[name]
