"""First use of a Redis, and the placing of indices on shards."""

from collections.abc import Iterable
from time import time

from daemon.store import layout
from daemon.store.archive import Archive, Meta, shard_for
from indexcalc.definition import Definition

_SET_ABSENT = "for at = 1, #ARGV, 2 do redis.call('HSETNX', KEYS[1], ARGV[at], ARGV[at + 1]) end return 0"
_AT_ONCE = 10_000


def fresh_seq_floor() -> int:
    """Above every `seq` used so far, when the record of those is lost: the time in microseconds."""
    return int(time() * 1e6)


async def create(archive: Archive, meta: Meta) -> Meta:
    """Of several workers that start at once, the first decides."""
    fields = {"format": layout.FORMAT, **meta._asdict()}
    await archive.store.do("EVAL", _SET_ABSENT, 1, layout.META, *(part for pair in fields.items() for part in pair))
    return await archive.meta() or meta


async def place(archive: Archive, meta: Meta, definitions: Iterable[Definition]) -> dict[str, int]:
    """Each index's shard. An index never moves, since its history is there."""
    directory = await archive.directory()
    new = [
        part
        for definition in definitions
        if definition.id not in directory
        for part in (definition.id, shard_for(definition.family, meta.shards))
    ]
    for first in range(0, len(new), _AT_ONCE):
        await archive.store.do("EVAL", _SET_ABSENT, 1, layout.DIRECTORY, *new[first : first + _AT_ONCE])
    return await archive.directory() if new else directory
