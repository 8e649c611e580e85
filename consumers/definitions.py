"""Index definitions from TOML files."""

import os
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import indexcalc
from consumers.files.text import as_it_looks, read_text
from indexcalc import catalog
from indexcalc.definition import Definition
from indexcalc.errors import BadInput

SHIPPED = Path(indexcalc.__file__).parent / "shipped"


def _files(directory: Path) -> list[Path]:
    try:
        names = sorted(name for name in os.listdir(directory) if not name.startswith("."))
    except OSError as error:
        raise BadInput(f"{directory}: not a directory of definitions: {error.strerror}") from None
    for name in names:
        # Notepad adds .txt unseen. Passing such a file over could leave a shipped definition in force.
        if name.lower().endswith(".toml.txt"):
            raise BadInput(f"{directory / name}: a definition's name ends in .toml; rename or remove it")
    return [directory / name for name in names if name.lower().endswith(".toml")]


def _read_directory(directory: Path) -> dict[str, Definition]:
    definitions: dict[str, Definition] = {}
    sources: dict[str, Path] = {}
    for path in _files(directory):
        text = as_it_looks(read_text(path))
        try:
            definition = catalog.from_toml(text)
        except BadInput as error:
            raise BadInput(f"{path}: {error}") from None
        if definition.id in sources:
            raise BadInput(f"{path}: id: {definition.id} is also defined in {sources[definition.id]}")
        definitions[definition.id], sources[definition.id] = definition, path
    if not definitions:
        raise BadInput(f"{directory}: holds no .toml definition")
    return definitions


def load_definitions(
    directory: Path | None = None, ids: Sequence[str] = (), start: date | None = None
) -> list[Definition]:
    """The shipped definitions and the directory's, which replace shipped ones of the same id."""
    known = _read_directory(SHIPPED) | (_read_directory(directory) if directory else {})
    for index in ids:
        if index not in known:
            raise BadInput(f"unknown index {index!r}; `indexd list` shows the known ones")
    chosen = [known[index] for index in sorted(set(ids) or known)]
    return [definition.starting(start) for definition in chosen] if start else chosen
