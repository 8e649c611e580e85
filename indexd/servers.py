"""Reaching the servers that the settings name, or the embedded ones. Clients are imported only when they are used."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import SecretStr

from daemon.settings import Settings
from indexcalc.errors import BadInput
from indexd.errors import Unreachable

if TYPE_CHECKING:
    from daemon.store.archive import Archive

T = TypeVar("T")


def with_embedded(settings: Settings) -> Settings:
    """Servers that were not named are those of the daemon running on the data directory, if there is one."""
    from daemon.embedded.servers import running_servers

    named = {"redis": settings.redis, "mqtt": settings.mqtt or settings.kafka}
    found = running_servers(settings.data_dir)
    return settings.model_copy(update={kind: SecretStr(url) for kind, url in found.items() if not named[kind]})


def needs_broker(settings: Settings) -> Settings:
    settings = with_embedded(settings)
    if not (settings.kafka or settings.mqtt):
        raise BadInput(f"give --kafka or --mqtt, or start `indexd run` on the data directory {settings.data_dir}")
    return settings


@contextmanager
def outages_reported(settings: Settings) -> Iterator[None]:
    """An outage becomes `Unreachable`, with no password in its text."""
    from daemon.links import OUTAGES
    from daemon.logs import error_text, masked

    try:
        yield
    except (BrokenPipeError, Unreachable):
        raise
    except (*OUTAGES, ExceptionGroup) as error:
        raise Unreachable(masked(error_text(error), settings.secrets())) from None


def online(work: Awaitable[T], settings: Settings) -> T:
    """Run to the end. In a notebook, whose thread has an event loop already, that takes another thread."""
    import asyncio
    from concurrent.futures import ThreadPoolExecutor

    async def run() -> T:
        with outages_reported(settings):
            return await work

    if asyncio._get_running_loop() is None:
        return asyncio.run(run())
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, run()).result()


def from_redis(settings: Settings, read: "Callable[[Archive], Awaitable[T]]", may_be_empty: bool = False) -> T:
    """From the named Redis, or else the embedded one, which is started for the purpose if no daemon runs."""
    from daemon.embedded.servers import embedded_servers
    from daemon.links import Link
    from daemon.logs import make_log
    from daemon.store.archive import Archive
    from daemon.store.connection import Store

    settings = with_embedded(settings)
    if settings.redis is None and not (may_be_empty or (settings.data_dir / "appendonlydir").is_dir()):
        raise BadInput(f"give --redis, or --data-dir: {settings.data_dir} holds no data")

    async def session(url: str, options: dict[str, Any], is_starting: bool) -> T:
        store = Store.open(url, options)
        try:
            if is_starting:
                await Link("redis", make_log("error")).persist(store.client.dbsize)  # it loads its file first
            if not may_be_empty and await Archive(store).meta() is None:
                raise BadInput("this Redis holds no indexd data")
            return await read(Archive(store))
        finally:
            await store.close()

    if settings.redis is not None:
        return online(session(settings.redis.get_secret_value(), settings.redis_options(), False), settings)
    with embedded_servers(settings.data_dir, ["redis"]) as servers:
        return online(session(servers.urls["redis"], {}, True), settings)
