"""The `indexd` command."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from io import TextIOWrapper
from typing import Annotated

import typer

from daemon.library_logs import capture_libraries
from indexcalc.errors import BadInput, Waiting
from indexd import __version__
from indexd.commands import calculate, control, demo, inspection, record, report, schemas, serve, status, tail
from indexd.commands.terminal import BAD_INPUT, CANNOT_GO_ON, UNREACHABLE, say

app = typer.Typer(
    help="A message-driven, real-time index calculation daemon. New here? Try `indexd demo`.",
    epilog="Exit codes: 0 done, 1 an index cannot go on or a check failed, 2 bad input, 3 a server is unreachable.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_PANELS: dict[str, dict[str, Callable[..., None]]] = {
    "Run": {"demo": demo.demo, "run": serve.run, "feed": serve.feed, "status": status.status},
    "Subscribe": {"tail": tail.tail, "schemas": schemas.schemas},
    "Calculate": {
        "calc": calculate.calc,
        "inspect": inspection.inspect,
        "report": report.report,
        "members": calculate.members,
        "why": calculate.why,
        "list": calculate.list_indices,
        "schedule": calculate.schedule,
    },
    "Controls": {
        "send": control.send,
        "pending": control.pending,
        "preview": control.preview,
        "approve": control.approve,
        "decline": control.decline,
        "alerts": control.alerts,
        "acknowledge": control.acknowledge,
        "restate": control.restate,
        "rewind": control.rewind,
    },
    "The record": {
        "facts": control.facts,
        "history": record.history,
        "explain": record.explain,
        "verify": record.verify,
        "export": record.export,
        "import": record.import_,
    },
}
for panel, commands in _PANELS.items():
    for name, command in commands.items():
        app.command(name, rich_help_panel=panel)(command)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"indexd {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    pass


def main() -> None:
    # Facts and baskets are many, long-lived and free of cycles. At the default the collector mostly scans them.
    gc.set_threshold(100_000, 50, 100)
    atexit.register(gc.freeze)  # or it would scan them all once more on the way out
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # indexd gives them no work, and they spin while they wait
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # CSV and JSON are UTF-8 in every locale
    capture_libraries()
    try:
        app(prog_name="indexd")
    except BadInput as error:
        say(str(error))
        sys.exit(BAD_INPUT)
    except Waiting as reason:
        say(f"the index cannot go on: it needs {reason}")
        sys.exit(CANNOT_GO_ON)
    except ConnectionError as error:
        say(f"cannot reach a server: {error}")
        sys.exit(UNREACHABLE)
