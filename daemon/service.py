"""The daemon process: connections, signals, the HTTP port and the worker."""

import asyncio
import signal
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress

from redis.exceptions import AuthenticationError

from daemon.delivery.broker_sender import BrokerSender
from daemon.delivery.vendors.plan import plan_feeds
from daemon.embedded.servers import Servers
from daemon.links import OUTAGES, Link, cancel
from daemon.logs import Log, error_text, without_password
from daemon.metrics import Metrics
from daemon.settings import Settings
from daemon.store.archive import Archive
from daemon.store.connection import UNCHECKED, Store
from daemon.store.layout import META
from daemon.web.server import serve_http
from daemon.worker.context import Context
from daemon.worker.copies import kept_apart
from daemon.worker.reloading import reload_on_hangup
from daemon.worker.worker import Worker, first_of
from indexcalc.engine import Engine
from indexcalc.errors import BadInput
from indexcalc.messages.codec import INPUT_TOPICS
from indexcalc.messages.outbound import OUTPUT_TOPICS
from publishers.base import Publisher
from publishers.kafka import KafkaPublisher
from publishers.mqtt import MqttPublisher

_HAZARD_CHECK_SECONDS = 15
_FIRST_ANSWER_SECONDS = 3
_STOP_SECONDS = 12


def _publishers(settings: Settings) -> list[Publisher]:
    if absent := [name for name in settings.close_waits_for if not getattr(settings, name)]:
        raise BadInput(f"close_waits_for names {absent[0]}, but no such broker is set")
    publishers: list[Publisher] = []
    if settings.kafka:
        topics = [*INPUT_TOPICS, *OUTPUT_TOPICS, *(feed.topic for feed in settings.vendor)]
        publishers.append(KafkaPublisher(settings.kafka_options(), topics, settings.kafka_layout()))
    if settings.mqtt:
        publishers.append(MqttPublisher(settings.mqtt_options(), settings.topic_prefix))
    return publishers


async def _watch_redis(context: Context) -> None:
    """Reports a Redis that can lose data."""
    was_checked = True
    while True:
        hazards = await context.archive.store.hazards()
        if hazards is None and was_checked:
            context.log.warning("redis_unchecked", reason=UNCHECKED)
        for event, reason in (hazards or {}).items():
            if context.hazards.get(event) != reason:
                context.log.error(event, reason=reason)
        context.hazards, was_checked = hazards or {}, hazards is not None
        await asyncio.sleep(_HAZARD_CHECK_SECONDS)


async def _watch_children(servers: Servers) -> None:
    while True:
        for kind, process in servers.processes.items():
            if process.poll() is not None:
                raise ConnectionError(f"the embedded {kind} server has stopped with status {process.returncode}")
        await asyncio.sleep(0.5)


async def _work(worker: Worker) -> None:
    context = worker.context
    try:
        await context.archive.store.client.ping()
    except AuthenticationError as error:
        raise BadInput(f"Redis refused the login: {error_text(error)}") from None
    except OUTAGES:
        pass  # the first command waits for it, or for the right to run, and says so
    for sender in context.senders:
        if context.settings.waits_for(sender.name):
            await sender.connect()
    await worker.run()


async def serve(
    settings: Settings, engines: Sequence[Engine], servers: Servers, log: Log, read_settings: Callable[[], Settings]
) -> None:
    """Until SIGTERM or SIGINT. `read_settings` is for SIGHUP."""
    assert settings.redis is not None
    plan_feeds(settings, engines)  # so that a bad feed stops a standby too
    stop, metrics, link = asyncio.Event(), Metrics(), Link("redis", log)
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    asyncio.get_running_loop().set_exception_handler(lambda _, report: log.debug("library", error=report["message"]))
    store = Store.open(settings.redis.get_secret_value(), settings.redis_options(), link, settings.redis_replicas)
    with suppress(*OUTAGES):  # the worker asks again, and waits for the answer
        deployment = await asyncio.wait_for(store.client.hget(META, "id"), _FIRST_ANSWER_SECONDS)
        settings = kept_apart(settings, (deployment or b"").decode())
    senders = [BrokerSender(publisher, metrics, log) for publisher in _publishers(settings)]
    context = Context(settings, log, metrics, engines, Archive(store), senders, frozenset(servers.urls))
    context.links = {each.name: each for each in (link, *(sender.link for sender in senders))}
    addresses = {
        name: without_password(url.get_secret_value())
        for name, url in (("redis", settings.redis), ("mqtt", settings.mqtt))
        if url
    }
    addresses |= {"kafka": settings.kafka} if settings.kafka else {}
    addresses |= {"topic_prefix": settings.topic_prefix} if settings.topic_prefix else {}
    worker = Worker(context, stop, addresses)
    async with AsyncExitStack() as stack:
        stack.push_async_callback(store.close)
        for sender in senders:
            stack.push_async_callback(sender.close)
        addresses["http"] = await stack.enter_async_context(serve_http(worker))
        log.info("starting", **addresses)
        for name, address in addresses.items():
            print(f"{name:5} {address}{' (embedded)' if name in servers.urls else ''}", flush=True)
        working, stopping = asyncio.create_task(_work(worker)), asyncio.create_task(stop.wait())
        loops = [_watch_redis(context), _watch_children(servers), *(sender.run() for sender in senders)]
        loops.append(reload_on_hangup(worker, read_settings))
        tasks = [working, stopping, *map(asyncio.create_task, loops)]
        stack.push_async_callback(cancel, *tasks)
        await first_of(*tasks)
        if worker.pipeline is not None:
            await asyncio.wait([working], timeout=_STOP_SECONDS)
    log.info("stopped")
