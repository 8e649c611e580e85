"""Flags that several commands share."""

from collections.abc import Callable, Sequence
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer


def with_flags(
    command: Callable[..., None], name: str, make: Callable[..., object], flags: Sequence[Parameter]
) -> Callable[..., None]:
    """Gives a command a group of flags. It gets what `make` makes of them, as its keyword argument `name`."""

    @wraps(command)
    def flagged(**arguments: Any) -> None:
        made = make(**{flag.name: arguments.pop(flag.name) for flag in flags})
        command(**arguments, **{name: made})

    parameters = [*(each for each in signature(command).parameters.values() if each.name != name), *flags]
    flagged.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    flagged.__annotations__ = {each.name: each.annotation for each in parameters}
    return flagged


def _text(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


IndexArgument = Annotated[str, typer.Argument(metavar="ID", help="An index, as `indexd list` shows it.")]
DateArgument = Annotated[str, typer.Argument(metavar="DATE", help="YYYY-MM-DD.")]
FilesArgument = Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV or JSON Lines files of messages.")]
OptionalFiles = Annotated[list[Path] | None, typer.Argument(metavar="[FILE...]", help="Read these in place of Redis.")]

Config = Annotated[
    Path | None, _text("--config", "FILE", "A TOML file of settings. Each is also an INDEXD_* variable.")
]
Redis = Annotated[str | None, _text("--redis", "URL", "redis://, rediss://, redis+cluster:// or redis+sentinel://.")]
Kafka = Annotated[str | None, _text("--kafka", "HOST:PORT", "Kafka's bootstrap servers, separated by commas.")]
Mqtt = Annotated[str | None, _text("--mqtt", "URL", "mqtt://HOST:PORT, or mqtts:// for TLS.")]
TopicPrefix = Annotated[str | None, _text("--topic-prefix", "NAME", "Goes before every topic, group and client id.")]
DataDir = Annotated[
    Path | None, _text("--data-dir", "DIR", "Where the embedded servers keep their data (indexd-data).")
]
Definitions = Annotated[Path | None, _text("--definitions", "DIR", "A directory of further index definitions.")]
Indices = Annotated[list[str] | None, _text("--index", "ID", "Only this index. May be repeated.")]
Start = Annotated[str | None, _text("--start", "DATE", "Begin on this day, at the base level.")]
To = Annotated[str | None, _text("--to", "DATE", "The last day. By default, that of the last price in the files.")]
Http = Annotated[str | None, _text("--http", "HOST:PORT", "The status page and API (127.0.0.1:8650, or a free port).")]
