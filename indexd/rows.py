"""What the Python interface returns."""

import datetime
from collections.abc import Iterable, Mapping
from decimal import Decimal
from importlib import import_module
from typing import Any, NamedTuple, TypeVar


class Close(NamedTuple):
    date: datetime.date
    index: str  # type: ignore[assignment]
    level: Decimal
    status: str


class Revision(NamedTuple):
    """A close as it was published. `cause` says why it replaced the one before."""

    date: datetime.date
    index: str  # type: ignore[assignment]
    level: Decimal
    status: str
    revision: int
    seq: int
    published: datetime.datetime
    cause: str | None


class Member(NamedTuple):
    """`details` are the further columns of `indexd members`, which differ by method."""

    instrument: str
    weight: float
    details: Mapping[str, Any]


Row = TypeVar("Row", bound=Close | Revision | Member)


class Rows(list[Row]):
    """A list that can become a frame, in which levels are floats."""

    def __init__(self, kind: type[Row], rows: Iterable[Row] = ()) -> None:
        super().__init__(rows)
        self._kind: type[Row] = kind

    def _columns(self) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = {name: [row[n] for row in self] for n, name in enumerate(self._kind._fields)}
        if "level" in columns:
            columns["level"] = list(map(float, columns["level"]))
        details: list[Any] = columns.pop("details", [])
        return columns | {name: [each[name] for each in details] for name in (details[0] if details else ())}

    def to_pandas(self) -> Any:
        pandas = import_module("pandas")
        frame = pandas.DataFrame(self._columns())
        return frame.assign(date=pandas.to_datetime(frame["date"])) if "date" in frame else frame

    def to_polars(self) -> Any:
        return import_module("polars").DataFrame(self._columns(), strict=False)
