"""`demo`."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from daemon.settings import load_settings
from indexd.commands import options
from indexd.servers import online


def demo(
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Go on until Ctrl-C, serving the status page.")
    ] = False,
    http: options.Http = None,
) -> None:
    """Watch all ten indices on a simulated market: the real daemon, on embedded servers. It ends by itself."""
    from daemon.embedded.servers import end
    from indexd.demo.show import play_until_stopped, start_daemon

    http = http or os.environ.get("INDEXD_HTTP")
    # Simulated prices must never reach servers that the environment names.
    for name in [name for name in os.environ if name.upper().startswith("INDEXD_")]:
        del os.environ[name]
    settings = load_settings(http=http)
    with TemporaryDirectory(prefix="indexd-demo-") as directory:
        daemon = start_daemon(Path(directory), settings.http)
        try:
            online(play_until_stopped(daemon, Path(directory), keep_running), settings)
        finally:
            end(daemon)
