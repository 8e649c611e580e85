"""What stands around every route: no request hangs, crowds out the worker, or shows a secret."""

import asyncio
from collections.abc import Awaitable, Callable
from traceback import format_exc
from typing import Any, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from daemon.links import OUTAGES
from daemon.logs import Log
from daemon.store.connection import Store
from daemon.store.facts import FactsUnreachable
from daemon.store.ledger import StateLost
from daemon.web.replies import Refusal, reply
from indexcalc.errors import BadInput

T = TypeVar("T")
_REDIS_SECONDS = 3
_REQUEST_SECONDS = 20
_AT_ONCE = 8
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "indexd",
}


class ImpatientStore(Store):
    """Gives up where the worker's store waits."""

    async def call(self, command: Callable[[Any], Awaitable[T]]) -> T:
        try:
            async with asyncio.timeout(_REDIS_SECONDS):
                return await super().call(command)
        except OUTAGES:
            raise ConnectionError from None  # the client's own text may quote an address or a login


def guard(log: Log) -> Middleware:
    turns = asyncio.Semaphore(_AT_ONCE)

    async def answer(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.method not in ("GET", "HEAD"):
            raise Refusal(405, "this port is read-only: only GET and HEAD are allowed")
        if not request.path.startswith("/api/"):
            return await handler(request)
        async with asyncio.timeout(_REQUEST_SECONDS), turns:
            return await handler(request)

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        response: web.StreamResponse
        try:
            response = await answer(request, handler)
        except Refusal as refusal:
            response = reply({"error": str(refusal)}, refusal.status)
        except web.HTTPNotFound:
            response = reply({"error": "no such route; try /api/indices"}, 404)
        except (ConnectionError, FactsUnreachable, StateLost):
            response = reply({"error": "Redis does not answer"}, 503)
        except TimeoutError:
            response = reply({"error": "the worker is too busy; try again"}, 503)
        except BadInput as error:  # what Redis holds cannot be read
            response = reply({"error": str(error)}, 503)
        except Exception:
            log.error("http_failed", path=request.path[:200], exception=format_exc())
            response = reply({"error": "an internal error, which is in the log"}, 500)
        response.headers.update(_HEADERS)
        if response.status == 405:
            response.headers["Allow"] = "GET, HEAD"
        return response

    return middleware
