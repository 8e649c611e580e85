"""A connection to one Redis, a Redis Cluster, or the master behind Sentinel."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from daemon.links import Link

T = TypeVar("T")
_TIMEOUT_SECONDS = 10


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
    if kind == "cluster":
        return RedisCluster.from_url(url.replace("+cluster", "", 1), require_full_coverage=False, **common)
    if kind == "sentinel":
        hosts = [host.rpartition(":") for host in parts.netloc.rpartition("@")[2].split(",")]
        master, _, database = parts.path.strip("/").partition("/")
        tls = {key: value for key, value in options.items() if key.startswith("ssl")} | {"ssl": scheme == "rediss"}
        login = {
            key: unquote(value) for key, value in (("username", parts.username), ("password", parts.password)) if value
        }
        watch = {"socket_timeout": 1, "retry": Retry(NoBackoff(), 0), "password": common.pop("sentinel_password", None)}
        sentinel: Any = Sentinel
        return sentinel([(host, int(port)) for host, _, port in hosts], sentinel_kwargs=watch | tls).master_for(
            master, db=int(database or 0), **(common | login | tls)
        )
    return Redis.from_url(url, **common)


class Store:
    """Runs Redis commands. With a `link` it waits out an outage; without one it raises."""

    def __init__(self, client: Any, link: Link | None = None, replicas: int = 0) -> None:
        self.client, self._link, self.replicas = client, link, replicas

    async def call(self, command: Callable[[Any], Awaitable[T]]) -> T:
        """`command` must be safe to repeat."""
        if self._link is None:
            return await command(self.client)
        return await self._link.persist(lambda: command(self.client))

    async def do(self, *arguments: Any) -> Any:
        return await self.call(lambda client: client.execute_command(*arguments))

    async def fields(self, key: str) -> dict[str, bytes]:
        return {name.decode(): value for name, value in (await self.do("HGETALL", key)).items()}

    async def hazards(self) -> dict[str, str]:
        """Server settings under which Redis can lose data, by event name."""
        reply = await self.call(lambda client: client.info(**_every_master(client)))
        found = {}
        for info in [reply] if "redis_version" in reply else reply.values():
            policy = str(info.get("maxmemory_policy"))
            if policy.startswith("allkeys") or info.get("evicted_keys"):
                found["redis_evicts"] = (
                    f"maxmemory-policy is {policy} and {info.get('evicted_keys')} keys were evicted; set noeviction"
                )
            if not info.get("aof_enabled") or info.get("aof_last_write_status", "ok") != "ok":
                found["redis_not_persistent"] = "the append-only file is off or failing; set appendonly yes"
        return found

    async def close(self) -> None:
        await self.client.aclose()


def _every_master(client: Any) -> dict[str, Any]:
    return {"target_nodes": RedisCluster.PRIMARIES} if isinstance(client, RedisCluster) else {}
