"""The port, and the routes outside /api/."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from importlib.resources import files

from aiohttp import web

from daemon.embedded.servers import LOOPBACK
from daemon.links import cancel
from daemon.store.archive import Archive
from daemon.web.api import Api
from daemon.web.attention import AttentionApi
from daemon.web.gauges import exposition
from daemon.web.guard import ImpatientStore, guard
from daemon.web.monitor import Monitor
from daemon.web.replies import reply
from daemon.worker.worker import Worker
from indexcalc.errors import BadInput

DEFAULT_PORT = 8650
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def listen(address: str | None, default_port: int = DEFAULT_PORT) -> socket.socket:
    if address is None:
        with suppress(OSError):
            return socket.create_server((LOOPBACK, default_port))
        return socket.create_server((LOOPBACK, 0))
    host, _, port = address.strip().rpartition(":")
    if "," in host:
        raise BadInput(f"http: should be one HOST:PORT, not {address}")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host.strip("[]"), int(port)), family=family)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        raise BadInput(f"http: cannot listen on {address}: {str(error).partition(' (while')[0]}") from None


def _page(name: str, body: bytes) -> web.RouteDef:
    async def send(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=_TYPES[name.rpartition(".")[2]], charset="utf-8")

    return web.get("/" if name == "index.html" else f"/static/{name}", send)


def _application(monitor: Monitor) -> web.Application:
    scraping = asyncio.Lock()

    async def healthz(request: web.Request) -> web.Response:
        return reply({"alive": True})

    async def readyz(request: web.Request) -> web.Response:
        reasons, hazards = monitor.reasons(), monitor.hazards()
        body = {"ready": not reasons, "role": monitor.role(), "reasons": reasons, "hazards": hazards}
        return reply(body, 503 if reasons else 200)

    async def metrics(request: web.Request) -> web.Response:
        async with scraping:
            body = await exposition(monitor)
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    application = web.Application(middlewares=[guard(monitor.context.log)])
    application.add_routes(web.get(f"/{route.__name__}", route) for route in (healthz, readyz, metrics))
    application.add_routes(Api(monitor).routes())
    application.add_routes(AttentionApi(monitor.archive).routes())
    pages = [each for each in (files("daemon.web") / "static").iterdir() if each.name.rpartition(".")[2] in _TYPES]
    application.add_routes(_page(each.name, each.read_bytes()) for each in pages)
    return application


@asynccontextmanager
async def serve_http(worker: Worker) -> AsyncIterator[str]:
    """Yields the URL."""
    settings = worker.context.settings
    assert settings.redis is not None
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(listen(settings.http))
        # Connections of its own, so that no number of requests can leave a commit without one.
        store = ImpatientStore.open(settings.redis.get_secret_value(), settings.redis_options())
        stack.push_async_callback(store.close)
        monitor = Monitor(worker, Archive(store))
        runner = web.AppRunner(_application(monitor), access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        await web.SockSite(runner, listener).start()
        stack.push_async_callback(cancel, *map(asyncio.create_task, (monitor.sample(), monitor.count_shards())))
        host, port = listener.getsockname()[:2]
        yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
