"""The flags that tell the file readers what a file does not say. Each is a field of `Hints`."""

from collections.abc import Callable
from inspect import Parameter
from typing import Annotated

import typer

from consumers.files import Hints
from indexd.commands.options import with_flags

_FLAGS = {
    "type": ("TYPE", "Message type of files that do not show theirs: close, settlement, fx_close, rate, dividend..."),
    "instrument": (
        "NAME",
        "Instrument, FX pair or rate series of a file that names none. For several files, give FILE=NAME,FILE=NAME.",
    ),
    "date_order": ("dmy|mdy", "How to read 01/02/2024 in a file where no date settles it."),
    "decimal": ("point|comma", "How to read 1,234 in a file where no number settles it."),
    "encoding": ("NAME", "Code page of files that are not UTF-8, UTF-16 or UTF-32, such as cp1252."),
    "column": (
        "FIELD=HEADING",
        "The column that holds a field, or a close, dividend or split. ignore=HEADING leaves one out. May be repeated.",
    ),
    "adjusted": ("no|splits|all", "What the closes already allow for, in a file that also has dividends or splits."),
    "timezone": ("ZONE", "Zone of times that have no offset, such as America/New_York."),
    "sheet": ("NAME", "The one sheet of a workbook to read."),
}


def _parameter(name: str, metavar: str, text: str) -> Parameter:
    flag = "--" + name.replace("_", "-")
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel="What the files do not say")
    kind = list[str] | None if name == "column" else str | None
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags, which reach it together as its keyword argument `hints`."""
    return with_flags(command, "hints", Hints, [_parameter(name, *texts) for name, texts in _FLAGS.items()])
