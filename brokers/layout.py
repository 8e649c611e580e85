"""How indexd's topics are named and created on Kafka."""

from typing import NamedTuple

_DAY_MS = 86_400_000
_SHORT_LIVED = ("market.quotes", "market.fx", "index.ticks", "index.rejected", "indexd.shards", "vendor.")


class Layout(NamedTuple):
    prefix: str = ""
    partitions: int = 1
    replicas: int | None = None  # three, or as many as a smaller cluster has brokers
    min_insync_replicas: int | None = None
    retention_days: int | None = None  # for ever
    tick_retention_days: int | None = None  # the cluster's default

    def configs(self, topic: str, replicas: int) -> dict[str, str]:
        """A cluster's defaults are someone else's choice, so all that the guarantees rest on is spelt out."""
        in_sync = self.min_insync_replicas or replicas // 2 + replicas % 2
        configs = {"cleanup.policy": "delete", "min.insync.replicas": str(in_sync)}
        if not topic.removeprefix(self.prefix).startswith(_SHORT_LIVED):
            configs["retention.ms"] = str(self.retention_days * _DAY_MS if self.retention_days else -1)
        elif self.tick_retention_days:
            configs["retention.ms"] = str(self.tick_retention_days * _DAY_MS)
        return configs
