"""The one way to write: commits that are atomic, safe to repeat, and refused from a worker that lost its shard."""

import asyncio
from collections import deque
from collections.abc import Mapping, Sequence
from secrets import token_hex
from time import monotonic
from typing import Any, NamedTuple

import msgspec
from redis.asyncio import RedisCluster
from redis.exceptions import RedisError

from daemon.logs import Log
from daemon.store.connection import Store
from daemon.store.layout import Keys

Write = tuple[Any, ...]  # command, key, and arguments that are bytes, text or numbers
_FIELDS_AT_ONCE = 1_000  # Lua unpacks no more than 8,000 values
_FIELDS_READ_AT_ONCE = 10_000
_JOURNAL_SECONDS = 60
_JOURNAL_BYTES = 8_000_000

# ARGV: owner, the number of the commit before, the writes, and all their arguments as one string, which is many times
# quicker to send than each by itself. The writes are JSON, each a list: command, key number, its arguments' lengths.
# Redis does not roll a script back, so whatever could fail is tried before the first write. HSETNX changes nothing
# here, but is refused by a server that is full or a replica; after it Redis lets a script finish whatever its memory.
# Then each write's key must be of the right type, and the user must have the right to it.
_COMMIT = """
local head = redis.call('HMGET', KEYS[1], 'owner', 'commit')
if not head[1] then return -2 end
if head[1] ~= ARGV[1] then return -1 end
redis.call('HSETNX', KEYS[1], 'owner', ARGV[1])
local stored, before = tonumber(head[2]), tonumber(ARGV[2])
if stored ~= before or #ARGV == 2 then return stored end
local function refusal(command, key)
  local kind = redis.call('TYPE', key).ok
  if kind ~= 'none' and kind ~= (string.sub(command, 1, 1) == 'H' and 'hash' or 'list') then
    return 'WRONGTYPE ' .. key .. ' holds a ' .. kind
  end
  if redis.acl_check_cmd and not redis.acl_check_cmd(command, key, '0', '0') then
    return 'NOPERM this user may not run ' .. command .. ' on ' .. key
  end
end
local writes, refused = cjson.decode(ARGV[3]), refusal('HSET', KEYS[1])
for _, write in ipairs(writes) do refused = refused or refusal(write[1], KEYS[write[2]]) end
if refused then return redis.error_reply(refused) end
local arguments, at, sub = ARGV[4], 0, string.sub
for _, write in ipairs(writes) do
  write[2] = KEYS[write[2]]
  for place = 3, #write do
    local first = at + 1
    at = at + write[place]
    write[place] = sub(arguments, first, at)
  end
  redis.call(unpack(write))
end
redis.call('HSET', KEYS[1], 'commit', before + 1)
return before + 1
"""
_TAILS = """
local tails = {}
for at, key in ipairs(KEYS) do tails[at] = redis.call('LRANGE', key, ARGV[at], -1) end
return tails
"""
_CLAIM = """
local number = redis.call('HINCRBY', KEYS[1], 'commit', 0)
redis.call('HSET', KEYS[1], 'owner', ARGV[1])
return number
"""


class Fenced(Exception):
    """Another worker has claimed this ledger."""


class StateLost(Exception):
    """Redis no longer holds what was committed to it."""


class _Commit(NamedTuple):
    before: int
    keys: list[str]
    arguments: list[Any]
    size: int
    at: float


def _encode(head: str, before: int, writes: Sequence[Write]) -> _Commit:
    keys, plan, arguments = {head: 1}, [], []
    for command, key, *values in writes:
        encoded = [value if type(value) is bytes else str(value).encode() for value in values]
        for first in range(0, len(encoded), _FIELDS_AT_ONCE):
            lengths = map(len, encoded[first : first + _FIELDS_AT_ONCE])
            plan.append([command, keys.setdefault(key, len(keys) + 1), *lengths])
        arguments += encoded
    packed = [msgspec.json.encode(plan), b"".join(arguments)] if plan else []
    return _Commit(before, list(keys), packed, sum(map(len, packed)) + 100 * len(keys), monotonic())


class Ledger:
    def __init__(self, store: Store, name: str | int, log: Log) -> None:
        self.store, self.name, self.keys, self._log = store, name, Keys(name), log
        self.number = self.claimed_at = 0
        self.owner = token_hex(12)
        self.is_lost = False  # another worker has claimed it
        self.lock = asyncio.Lock()  # whoever holds it knows that no commit is under way
        # Recent commits, to run again on a replica that was promoted without them.
        self._journal: deque[_Commit] = deque()
        self._journal_bytes = 0
        self._repairs = 0

    async def claim(self) -> dict[str, bytes]:
        """From now on the previous owner can commit nothing. Returns the ledger's small values."""
        self.number = await self.store.call(lambda client: self._run(client, _CLAIM, [self.keys.head], [self.owner]))
        self.claimed_at = self.number
        return await self.store.fields(self.keys.head)

    async def commit(self, writes: Sequence[Write] = ()) -> None:
        """All of the writes or none, exactly once. With no writes, only checks that the ledger is still ours."""
        async with self.lock:
            commit = _encode(self.keys.head, self.number, writes)
            while (stored := await self._send(commit)) < commit.before:
                await self._repair(stored)
            if commit.arguments:
                self.number += 1
                self._journal.append(commit)
                self._journal_bytes += commit.size
                while len(self._journal) > 1 and (
                    self._journal_bytes > _JOURNAL_BYTES or self._journal[0].at < commit.at - _JOURNAL_SECONDS
                ):
                    self._journal_bytes -= self._journal.popleft().size

    async def read(self, key: str, fields: Sequence[str]) -> list[bytes | None]:
        """Hash fields as of our last commit, and never from a server that has fallen behind it."""
        starts = range(0, len(fields), _FIELDS_READ_AT_ONCE)
        return await self._read([("HMGET", key, *fields[first : first + _FIELDS_READ_AT_ONCE]) for first in starts])

    async def read_tails(self, counts: Mapping[str, int]) -> list[list[bytes]]:
        """Likewise, so many of the last elements of each list."""
        return await self._read([("EVAL", _TAILS, len(counts), *counts, *(-count for count in counts.values()))])

    async def _read(self, commands: Sequence[tuple[Any, ...]]) -> list[Any]:
        values: list[Any] = []
        while commands:
            repairs = self._repairs
            values = [value for command in commands for value in await self.store.do(*command)]
            await self.commit()
            if repairs == self._repairs:
                break
        return values

    async def _repair(self, stored: int) -> None:
        if not self._journal or self._journal[0].before > stored:
            raise StateLost(f"ledger {self.name} went back from commit {self.number} to {stored}")
        self._log.warning(
            "redis_rolled_back", ledger=self.name, commits=self.number - stored, action="writing them again"
        )
        self._repairs += 1
        for commit in self._journal:
            if commit.before >= stored:
                await self._send(commit)

    async def _send(self, commit: _Commit) -> int:
        arguments = [self.owner, commit.before, *commit.arguments]
        stored = await self.store.call(lambda client: self._run(client, _COMMIT, commit.keys, arguments))
        if stored == -1:
            self.is_lost = True
            raise Fenced(f"ledger {self.name} belongs to another worker")
        if stored == -2:
            raise StateLost(f"ledger {self.name} is gone: Redis was emptied")
        return stored

    async def _run(self, client: Any, script: str, keys: list[str], arguments: list[Any]) -> int:
        if not self.store.replicas:
            return int(await client.eval(script, len(keys), *keys, *arguments))
        # WAIT counts only writes of its own connection, and a repeated commit writes nothing: hence the counter.
        commands = [("EVAL", script, len(keys), *keys, *arguments), ("HINCRBY", keys[0] + ":waits", "n", 1)]
        commands.append(("WAIT", self.store.replicas, 2000))
        target = {}
        if isinstance(client, RedisCluster):
            await client.initialize()
            target = {"target_nodes": client.get_node_from_key(keys[0])}
        pipeline = client.pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command, **target)
        result, _, replicas = await pipeline.execute()
        if replicas < self.store.replicas:
            raise RedisError(f"only {replicas} of {self.store.replicas} replicas confirmed the commit")
        return int(result)
