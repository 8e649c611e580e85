"""`schemas`."""

from pathlib import Path
from typing import Annotated

import typer

from indexcalc.errors import BadInput
from publishers.atomic import replacing


def schemas(
    directory: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Write asyncapi.json and schemas/TOPIC.json here.")
    ] = None,
) -> None:
    """Print the AsyncAPI document of every message in and out, or write it with a JSON Schema for each topic."""
    from indexd.schemas import documents

    if directory is None:
        return print(documents()["asyncapi.json"], end="")
    try:
        (directory / "schemas").mkdir(parents=True, exist_ok=True)
        for name, text in documents().items():
            with replacing(directory / name) as file:
                file.write(text.encode())
    except OSError as error:
        raise BadInput(f"cannot write in {directory}: {error.strerror}") from None
    return None
