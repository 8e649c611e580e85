"""What all routes share: JSON, errors, query parameters and paging."""

from collections.abc import Callable, Collection, Sequence
from datetime import date, datetime
from typing import Any, TypeVar

import msgspec
from aiohttp import web

from daemon.settings import day_argument
from indexcalc.errors import BadInput

T = TypeVar("T")
_encode = msgspec.json.Encoder(enc_hook=float).encode  # numpy's numbers


class Refusal(Exception):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


def reply(body: object, status: int = 200) -> web.Response:
    return web.Response(body=_encode(body), status=status, content_type="application/json")


class Query:
    """A misspelt parameter is refused, since ignoring it would answer another question."""

    def __init__(self, request: web.Request, *names: str) -> None:
        self._request = request
        for name in request.query:
            if name not in names:
                raise Refusal(400, f"unknown parameter {name[:40]!r}; this route takes {', '.join(names) or 'none'}")
            if len(request.query.getall(name)) > 1:
                raise Refusal(400, f"{name}: is given twice")

    def text(self, name: str) -> str:
        return self._request.query.get(name, "")

    def _read(self, name: str, parse: Callable[[str], T | None], wanted: str) -> T | None:
        if name not in self._request.query:
            return None
        try:
            value = parse(self.text(name))
        except (ValueError, OverflowError, BadInput):
            value = None
        if value is None:
            raise Refusal(400, f"{name}: should be {wanted}, not {self.text(name)[:40]!r}")
        return value

    def day(self, name: str) -> date | None:
        return self._read(name, day_argument, "a date such as 2024-03-15")

    def seq(self, name: str) -> int | None:
        return self._read(name, lambda text: int(text) if text.isdecimal() else None, "a whole number")

    def moment(self, name: str) -> float | None:
        def parse(text: str) -> float | None:
            moment = datetime.fromisoformat(text.replace(" ", "+"))  # a + that was not percent-encoded
            return moment.timestamp() if moment.tzinfo else None

        return self._read(name, parse, "a time such as 2024-03-15T14:30:00Z")

    def choices(self, name: str, known: Collection[str]) -> set[str] | None:
        def parse(text: str) -> set[str] | None:
            return chosen if (chosen := set(text.split(","))) <= set(known) else None

        return self._read(name, parse, f"among {', '.join(known)}")

    def limit(self, usual: int, most: int) -> int:
        def parse(text: str) -> int | None:
            return int(text) if 1 <= int(text) <= most else None

        return self._read("limit", parse, f"from 1 to {most}") or usual

    def link(self, **cursor: Any) -> str:
        return str(self._request.rel_url.update_query(cursor))

    def page(self, items: Sequence[Any], limit: int, key: str, **more: object) -> web.Response:
        """`items` reach beyond the limit if there is a next page, which begins after the last one's `key`."""
        following = self.link(after=items[limit - 1][key]) if len(items) > limit else None
        return reply({**more, "items": items[:limit], "next": following})
