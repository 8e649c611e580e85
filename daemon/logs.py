"""JSON logs on standard error, one line an event."""

import sys
from collections.abc import Iterable, MutableMapping
from logging import INFO, WARNING
from time import time
from typing import Any, TextIO
from urllib.parse import urlsplit

import msgspec
import structlog

from indexcalc.messages.outbound import timestamp

Log = structlog.typing.FilteringBoundLogger
# Only these fields hold text that other people's code wrote, which may quote a URL or a password.
_FOREIGN_TEXT = ("error", "exception")
_ENCODER = msgspec.json.Encoder(enc_hook=str)


def without_password(url: str) -> str:
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2], query="").geturl()


def masked(text: str, secrets: Iterable[str]) -> str:
    for secret in secrets:
        text = text.replace(secret, "***")
    return text


def error_text(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    text, name = str(error), type(error).__name__
    return text if text.startswith(name) else f"{name}: {text}" if text else name


def log_all(log: Log, events: Iterable[tuple[str, str, dict[str, Any]]]) -> None:
    """Each is a level, a name and fields. Many plain lines go out in one write, at a tenth of the cost."""
    writer, now, lines = log._logger, timestamp(time()), []  # type: ignore[attr-defined]
    plain = {level for level, number in (("info", INFO), ("warning", WARNING)) if log.is_enabled_for(number)}
    for level, event, fields in events:
        if level in plain and fields.keys().isdisjoint(_FOREIGN_TEXT):
            lines.append({"timestamp": now, "level": level, "event": event, **fields})
        else:
            _write(writer, lines)
            getattr(log, level)(event, **fields)
    _write(writer, lines)


def _write(writer: structlog.WriteLogger, lines: list[dict[str, Any]]) -> None:
    if lines:
        writer.msg(_ENCODER.encode_lines(lines)[:-1].decode())
        lines.clear()


def make_log(level: str = "info", secrets: Iterable[str] = (), stream: TextIO | None = None) -> Log:
    hidden = list(secrets)

    def render(logger: Any, method: str, event: MutableMapping[str, Any]) -> str:
        for key in _FOREIGN_TEXT:
            if key in event:
                event[key] = masked(event[key], hidden)
        return _ENCODER.encode(
            {"timestamp": timestamp(time()), "level": method, "event": event.pop("event"), **event}
        ).decode()

    log: Log = structlog.wrap_logger(
        structlog.WriteLogger(stream or sys.stderr),
        processors=[structlog.processors.format_exc_info, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
    ).bind()
    return log
