"""Reads the definitions again on SIGHUP. Either all are taken, or none."""

import asyncio
import signal
from collections.abc import Callable
from traceback import format_exc

from consumers.definitions import load_definitions
from daemon.delivery.vendors.plan import plan_feeds
from daemon.settings import Settings
from daemon.worker.worker import Worker
from indexcalc.catalog import engine_for
from indexcalc.engine import Engine
from indexcalc.errors import BadInput


def engines_of(settings: Settings) -> list[Engine]:
    return [engine_for(each) for each in load_definitions(settings.definitions, settings.index, settings.start)]


async def reload_on_hangup(worker: Worker, read_settings: Callable[[], Settings]) -> None:
    """The worker sees that `context.engines` is another list, and loads its shards again as at a start."""
    hangup, context, log = asyncio.Event(), worker.context, worker.context.log
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hangup.set)
    while True:
        await hangup.wait()
        hangup.clear()
        context.is_reloading = True
        try:
            settings, engines = await asyncio.to_thread(_read, context.settings, read_settings)
            running = {engine.id: engine for engine in context.engines}
            # A file that has gone by mistake must not stop an index in silence.
            gone = sorted(running.keys() - {engine.id for engine in engines})
            engines += [running[index] for index in gone]
            plan_feeds(settings, engines)
        except Exception as error:
            cause = str(error) if isinstance(error, BadInput) else format_exc()
            log.error("reload_failed", error=cause, action="the definitions stay as they were")
            context.reload_failed = True
            continue
        finally:
            context.is_reloading = False
        added = [each.id for each in engines if each.id not in running]
        changed = [each.id for each in engines if each.definition != running.get(each.id, each).definition]
        for index in gone:
            reason = "it goes on under the definition last read; give it an `end`, or restart without it"
            log.warning("definition_missing", index=index, reason=reason)
        context.reload_failed = False
        if added or changed:
            context.settings, context.engines = settings, engines
        while not worker.is_current:
            await asyncio.sleep(0.02)
        log.info("definitions_reloaded", added=added[:100], changed=changed[:100], indices=len(engines))


def _read(old: Settings, read_settings: Callable[[], Settings]) -> tuple[Settings, list[Engine]]:
    """Of the settings, only the choice of indices is read again. `--restate` was for the files as they were then."""
    new = read_settings()
    settings = old.model_copy(update={"index": new.index, "definitions": new.definitions, "restate": ()})
    return settings, engines_of(settings)
