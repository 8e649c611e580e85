"""A connection to one Redis, a Redis Cluster, or the master behind Sentinel."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar
from urllib.parse import unquote, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ReadOnlyError, ResponseError

from daemon.links import Link

T = TypeVar("T")
_TIMEOUT_SECONDS = 10
_BLOCKING_SECONDS = 3
UNCHECKED = "Redis refuses INFO, so nobody here can tell whether it evicts keys or is persistent"


def connect(url: str, options: Mapping[str, Any] = {}) -> Any:
    """`options` are redis-py's. The client's own retries are off: only we know what is safe to repeat."""
    parts = urlsplit(url)
    scheme, _, kind = parts.scheme.partition("+")
    common = {
        "socket_timeout": _TIMEOUT_SECONDS,
        "socket_connect_timeout": 3,
        "retry": Retry(NoBackoff(), 0),
        **options,
    }
    login = {
        key: unquote(value) for key, value in (("username", parts.username), ("password", parts.password)) if value
    }
    addresses = [urlsplit(f"//{each}") for each in parts.netloc.rpartition("@")[2].split(",")]
    hosts = [(each.hostname or "", each.port or 6379) for each in addresses]
    if kind == "cluster":
        first = parts._replace(scheme=scheme, netloc=addresses[0].netloc).geturl()
        others = [ClusterNode(*host) for host in hosts[1:]]
        return RedisCluster.from_url(first, startup_nodes=others, require_full_coverage=False, **(common | login))
    if kind == "sentinel":
        master, _, database = parts.path.strip("/").partition("/")
        tls = {key: value for key, value in options.items() if key.startswith("ssl")} | {"ssl": scheme == "rediss"}
        watch = {"socket_timeout": 1, "retry": Retry(NoBackoff(), 0), "password": common.pop("sentinel_password", None)}
        sentinel: Any = Sentinel
        return sentinel(hosts, sentinel_kwargs=watch | tls).master_for(
            master, db=int(database or 0), **(common | login | tls)
        )
    return Redis.from_url(url, **common)


class Store:
    """Runs Redis commands. With a `link` it waits out an outage; without one it raises."""

    def __init__(self, client: Any, link: Link | None = None, replicas: int = 0) -> None:
        self.client, self._link, self.replicas = client, link, replicas
        self._address: tuple[str, Mapping[str, Any]] | None = None

    @classmethod
    def open(cls, url: str, options: Mapping[str, Any] = {}, link: Link | None = None, replicas: int = 0) -> Self:
        store = cls(connect(url, options), link, replicas)
        store._address = url, options
        return store

    async def call(self, command: Callable[[Any], Awaitable[T]]) -> T:
        """`command` must be safe to repeat."""
        if self._link is None:
            return await self._try(command)
        return await self._link.persist(lambda: self._try(command))

    async def _try(self, command: Callable[[Any], Awaitable[T]]) -> T:
        try:
            return await command(self.client)
        except ReadOnlyError:
            await self.reconnect()
            raise

    async def reconnect(self) -> None:
        """A master that was demoted keeps its clients, while its address may lead new ones to its successor."""
        if isinstance(self.client, Redis):
            await self.client.connection_pool.disconnect(inuse_connections=False)

    async def do(self, *arguments: Any) -> Any:
        return await self.call(lambda client: client.execute_command(*arguments))

    def do_blocking(self, *arguments: Any) -> Any:
        """For a caller that cannot await. The event loop stands still meanwhile, so an outage is not waited out."""

        async def do() -> Any:
            assert self._address is not None
            client = connect(*self._address)
            try:
                return await asyncio.wait_for(client.execute_command(*arguments), _BLOCKING_SECONDS)
            finally:
                await client.aclose()

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, do()).result()

    async def fields(self, key: str) -> dict[str, bytes]:
        return {name.decode(): value for name, value in (await self.do("HGETALL", key)).items()}

    async def hazards(self) -> dict[str, str] | None:
        """Server settings under which Redis can lose data, by event name. None if Redis will not say."""

        async def info(client: Any) -> Any:
            try:
                return await client.info(**_every_master(client))
            except ResponseError:  # INFO is denied to this user, or has been renamed
                return None

        if (reply := await self.call(info)) is None:
            return None
        found = {}
        for node in [reply] if "redis_version" in reply else reply.values():
            policy = str(node.get("maxmemory_policy"))
            if policy.startswith("allkeys") or node.get("evicted_keys"):
                found["redis_evicts"] = (
                    f"maxmemory-policy is {policy} and {node.get('evicted_keys')} keys were evicted; set noeviction"
                )
            is_written = node.get("aof_enabled") and node.get("aof_last_write_status", "ok") == "ok"
            # Managed services often have no append-only file, and keep the data on replicas in its place.
            is_replicated = not node.get("aof_enabled") and node.get("connected_slaves")
            if not (is_written or is_replicated):
                found["redis_not_persistent"] = (
                    "the append-only file is off or failing; set appendonly yes, or add a replica"
                )
        return found

    async def close(self) -> None:
        await self.client.aclose()


def _every_master(client: Any) -> dict[str, Any]:
    return {"target_nodes": RedisCluster.PRIMARIES} if isinstance(client, RedisCluster) else {}
