"""`inspect`: how files are read, with no index calculated and nothing sent."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Annotated

import typer

from consumers.files import Hints, Reader, Source
from indexcalc.errors import BadInput
from indexcalc.messages.codec import encode
from indexd.commands import options
from indexd.commands.file_options import reads_files
from indexd.commands.terminal import BAD_INPUT

_MOST = 20


def _some(texts: Iterable[str]) -> list[str]:
    found = list(texts)
    return found[:_MOST] + [f"and {len(found) - _MOST} more"] * (len(found) > _MOST)


def _show(label: str, texts: Iterable[str]) -> None:
    for number, text in enumerate(texts):
        line = f"{'' if number else label:<10}{text}"
        print("".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in line))


def _counts(source: Source) -> Iterator[str]:
    for kind, count in Counter(message.type for message in source.messages).items():
        own = [message for message in source.messages if message.type == kind]
        when = [getattr(each, "date", None) or getattr(each, "time", date.min) for each in own]
        fields = ("instrument", "pair", "series", "index", "calendar")
        names = sorted({next(filter(None, (getattr(each, name, "") for name in fields)), "") for each in own} - {""})
        about = f", of {', '.join(_some(names))}" if names else ""
        yield f"{count} {kind}, {min(when).isoformat()} to {max(when).isoformat()}{about}"


def _describe(source: Source, first: int) -> None:
    _show("file", [str(source.path)])
    _show("layout", [source.layout or "not settled"])
    _show("columns", _some(f"{source.titles[column]} -> {use}" for column, use in sorted(source.uses.items())))
    if unread := _some(title for column, title in enumerate(source.titles) if title and column not in source.uses):
        _show("left out" if source.layout else "headings", [", ".join(unread)])
    _show("messages", list(_counts(source)) or ["none"])
    _show("first", (encode(message).decode() for message in source.messages[:first]))
    print()


@reads_files
def inspect(
    files: options.FilesArgument,
    first: Annotated[int, typer.Option(metavar="N", min=0, help="How many messages to show of each file.")] = 3,
    *,
    hints: Hints,
) -> None:
    """Say how files are read: the layout, which column became which field, what was left out, and the messages."""
    notes: list[str] = []
    refusals: list[BadInput] = []
    reader = Reader(hints, notes.append, refusals.append)
    for path in files:
        try:
            list(reader.file(path))
        except BadInput as error:
            refusals.append(error)
    try:
        reader.finish()
    except BadInput as error:
        refusals.append(error)
    for source in reader.sources:
        _describe(source, first)
    _show("notes", notes)
    _show("refused", _some(map(str, refusals)))
    if refusals:
        raise typer.Exit(BAD_INPUT)
