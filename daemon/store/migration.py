"""From format 1 to format 2. Every step may be cut short and run again.

Format 2 can hold all that format 1 does, as it is. So the migration only has to shut the earlier release out. The
months of facts are then made from the record, and what was published is packed, as on any other day.
"""

from daemon.logs import Log
from daemon.store import layout
from daemon.store.connection import Store
from daemon.store.ledger import Ledger


async def migrate(store: Store, log: Log) -> None:
    meta = await store.fields(layout.META)
    if not meta or "importing" in meta or (int(meta["format"]) >= layout.FORMAT and "migrating" not in meta):
        return
    earlier = int(meta.get("migrating", meta["format"]))
    # From here on no earlier worker starts, or takes a shard.
    await store.do("HSET", layout.META, "format", layout.FORMAT, "migrating", earlier)
    # One that is running has its next commit refused. It then reads the format, and stops.
    for name in (layout.RECORD, *range(int(meta["shards"]))):
        await Ledger(store, name, log).claim()
    await store.do("HDEL", layout.META, "migrating")
    log.info("migrated", from_format=earlier, to_format=layout.FORMAT)
