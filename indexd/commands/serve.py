"""`run` and `feed`."""

import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from pydantic import SecretStr

from consumers.files import Hints
from daemon.settings import Settings, load_settings
from indexcalc.errors import BadInput
from indexcalc.messages.codec import Message
from indexd.commands import options
from indexd.commands.file_options import reads_files
from indexd.commands.terminal import BAD_INPUT, CANNOT_GO_ON, UNREACHABLE, Terminal, progress, say
from indexd.servers import needs_broker, online
from indexd.sources import read_sources

if TYPE_CHECKING:
    from daemon.logs import Log


def run(
    redis: options.Redis = None,
    kafka: options.Kafka = None,
    mqtt: options.Mqtt = None,
    topic_prefix: options.TopicPrefix = None,
    index: options.Indices = None,
    start: options.Start = None,
    clock: Annotated[
        str | None, typer.Option(metavar="wall|feed", help="feed: only `clock` messages move time.")
    ] = None,
    http: options.Http = None,
    data_dir: options.DataDir = None,
    definitions: options.Definitions = None,
    files_dir: Annotated[Path | None, typer.Option(metavar="DIR", help="Write end-of-day files here.")] = None,
    restate: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Adopt this index's changed definition, and restate its history."),
    ] = None,
    approve_after_days: Annotated[
        int | None,
        typer.Option(metavar="N", help="A fact dated more than N days before the latest close waits for approval."),
    ] = None,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Start over on an emptied Redis although Kafka has dropped old input.")
    ] = False,
    log_level: Annotated[str | None, typer.Option(metavar="LEVEL", help="debug, info, warning or error.")] = None,
    config: options.Config = None,
) -> None:
    """Run the daemon. Without --redis it starts Valkey, and without a broker an MQTT broker, on loopback."""
    flags = dict(locals())
    from traceback import format_exc

    from daemon.library_logs import capture_libraries
    from daemon.logs import make_log

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the event loop takes over, nothing needs draining
    signal.signal(signal.SIGHUP, lambda *_: None)  # the definitions are about to be read in any case
    log = make_log()
    try:
        settings = load_settings(**flags)
        log = make_log(settings.log_level, settings.secrets())
        capture_libraries(lambda library, text: log.debug("library", library=library, error=text))
        _run(settings, log, lambda: load_settings(**flags))
    except (BadInput, ConnectionError) as error:
        log.error("fatal", error=str(error))
        raise typer.Exit(BAD_INPUT if isinstance(error, BadInput) else UNREACHABLE) from None
    except Exception:
        log.error("crashed", exception=format_exc())
        raise typer.Exit(CANNOT_GO_ON) from None


def _run(settings: Settings, log: "Log", read_settings: Callable[[], Settings]) -> None:
    import uvloop

    from daemon.embedded.servers import embedded_servers
    from daemon.service import serve
    from daemon.worker.reloading import engines_of

    engines = engines_of(settings)
    missing = ["redis"] * (settings.redis is None) + ["mqtt"] * (settings.mqtt is None and settings.kafka is None)
    with embedded_servers(settings.data_dir, missing) as servers:
        settings = settings.model_copy(update={kind: SecretStr(url) for kind, url in servers.urls.items()})
        uvloop.run(serve(settings, engines, servers, log, read_settings))


@reads_files
def feed(
    files: options.FilesArgument,
    kafka: options.Kafka = None,
    mqtt: options.Mqtt = None,
    topic_prefix: options.TopicPrefix = None,
    to: Annotated[str | None, typer.Option(metavar="DATE", help="Leave out what is dated later.")] = None,
    clock: Annotated[bool, typer.Option(help="Add `clock` messages, for a daemon run with --clock feed.")] = True,
    data_dir: options.DataDir = None,
    config: options.Config = None,
    *,
    hints: Hints,
) -> None:
    """Send files to the input topics in time order. Sending a file twice does no harm."""
    from indexd.feeding import Feeder, in_time_order, up_to, with_clocks

    brokers = {"kafka": kafka, "mqtt": mqtt, "topic_prefix": topic_prefix}
    settings = needs_broker(load_settings(config, **brokers, to=to, data_dir=data_dir))

    async def send(stream: list[Message]) -> None:
        async with Feeder(settings) as feeder:
            with progress("sending", len(stream)) as advance:
                await feeder.send(stream, advance)

    with Terminal() as terminal:
        messages = read_sources(files, hints, terminal)
        if last := settings.to:
            messages = up_to(messages, last)
        stream = list(with_clocks(messages)) if clock else in_time_order(messages)
        online(send(stream), settings)
        say(f"sent {len(messages)} messages and {len(stream) - len(messages)} clocks")
