"""The flags that tell the file readers what a file does not say. Each is a field of `Hints`."""

from typing import Annotated

import typer

_PANEL = "What the files do not say"

TypeOption = Annotated[
    str | None,
    typer.Option(
        "--type",
        metavar="TYPE",
        help="Message type of files that do not show theirs: close, settlement, fx_close, rate, dividend...",
        rich_help_panel=_PANEL,
    ),
]
InstrumentOption = Annotated[
    str | None,
    typer.Option(
        "--instrument",
        metavar="NAME",
        help="Instrument, FX pair or rate series of a file that names none. "
        "For several files, give FILE=NAME,FILE=NAME.",
        rich_help_panel=_PANEL,
    ),
]
DateOrderOption = Annotated[
    str | None,
    typer.Option(
        "--date-order",
        metavar="dmy|mdy",
        help="How to read 01/02/2024 in a file where no date settles it.",
        rich_help_panel=_PANEL,
    ),
]
DecimalOption = Annotated[
    str | None,
    typer.Option(
        "--decimal",
        metavar="point|comma",
        help="How to read 1,234 in a file where no number settles it.",
        rich_help_panel=_PANEL,
    ),
]
EncodingOption = Annotated[
    str | None,
    typer.Option(
        "--encoding",
        metavar="NAME",
        help="Code page of files that are not UTF-8, UTF-16 or UTF-32, such as cp1252.",
        rich_help_panel=_PANEL,
    ),
]
