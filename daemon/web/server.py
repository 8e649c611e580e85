from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from daemon.worker import Worker


@asynccontextmanager
async def serve_http(worker: Worker) -> AsyncIterator[str]:
    yield ""
