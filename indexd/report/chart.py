"""Charts over time, as SVG that needs no script.

Places are percentages and text keeps its size, so one drawing fits a phone, a screen and a sheet of paper.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import ceil, floor, log10
from typing import NamedTuple

from indexd.report.markup import Html, tag
from indexd.report.performance import Point

_MOST_DATES = 8


class Trace(NamedTuple):
    label: str
    points: Sequence[Point]
    kind: str = "ours"  # its class in style.css; an `area` is filled to zero, and `dots` and `bars` are not joined


def _value_marks(low: float, high: float) -> tuple[list[float], int]:
    """Round values that enclose the range, and the decimals that tell them apart."""
    if high - low <= 1e-9 * max(abs(high), 1e-3):
        room = abs(high) / 100 or 1.0
        low, high = low - room, high + room
    power = 10.0 ** floor(log10((high - low) / 4))
    step = next(power * each for each in (1, 2, 5, 10) if (high - low) / (power * each) <= 5)
    marks = [number * step for number in range(floor(low / step + 1e-9), ceil(high / step - 1e-9) + 1)]
    return marks, max(0, -floor(log10(step) + 1e-9))


@dataclass(frozen=True)
class Timeline:
    """The days that all charts of a page share, so that they line up."""

    first: date
    last: date
    live: date | None = None  # the days before it are back-tested

    def x(self, day: date) -> float:
        return 100 * (day - self.first).days / (self.last - self.first).days if self.last > self.first else 50

    def _date_marks(self) -> Iterator[tuple[date, str]]:
        days = (self.last - self.first).days
        if days < 75:
            step = next(each for each in (1, 2, 7, 14) if days / each < _MOST_DATES)
            for number in range(0, days + 1, step):
                yield (day := self.first + timedelta(number)), f"{day:%m-%d}"
            return
        months = next(each for each in (1, 2, 3, 6, 12, 24, 60, 120, 240) if days / (30.5 * each) < _MOST_DATES)
        for serial in range(self.first.year * 12, self.last.year * 12 + 12):
            if not serial % months and self.first <= (day := date(serial // 12, serial % 12 + 1, 1)) <= self.last:
                yield day, f"{day:%Y-%m}" if months < 12 else f"{day:%Y}"

    def chart(self, title: str, *traces: Trace, unit: str = "", is_tall: bool = False) -> Html | None:
        """With the unit "%", values are fractions."""
        factor = 100 if unit == "%" else 1
        drawn = [trace for trace in traces if trace.points]
        if not drawn:
            return None
        values = [factor * value for trace in drawn for _, value in trace.points]
        values += [0.0 for trace in drawn if trace.kind in ("area", "bars")]
        marks, decimals = _value_marks(min(values), max(values))

        def y(value: float) -> float:
            return 100 * (marks[-1] - value) / (marks[-1] - marks[0])

        def path(trace: Trace) -> Html:
            places = [f"{self.x(day):.2f},{y(factor * value):.2f}" for day, value in trace.points]
            if trace.kind == "bars":
                steps = "".join(f"M{place}V{y(0):.2f}" for place in places)
            elif "dots" in trace.kind or len(places) == 1:
                steps = "".join(f"M{place}h0" for place in places)
            elif trace.kind == "area":
                steps = f"M{self.x(trace.points[0][0]):.2f},{y(0):.2f} {' '.join(places)}V{y(0):.2f}"
            else:
                steps = f"M{' '.join(places)}"
            return tag("path", d=steps, kind=f"{trace.kind} dots" if len(places) == 1 else trace.kind)

        parts, keys = [], [(trace.kind, trace.label) for trace in drawn if trace.label]
        if self.live is not None and self.live > self.first:
            parts.append(tag("rect", width=f"{min(self.x(self.live), 100):.2f}%", height="100%", kind="back-test"))
            keys.append(("back-test", "back-tested"))
        for value in marks:
            at = f"{y(value):.2f}%"
            parts.append(tag("line", x2="100%", y1=at, y2=at, kind="grid" if value else "grid zero"))
            parts.append(tag("text", f"{value:,.{decimals}f}{unit}".replace("-", "\u2212"), y=at, dx=-8, dy=4))
        for day, text in self._date_marks():
            at = f"{self.x(day):.2f}%"
            parts.append(tag("line", x1=at, x2=at, y2="100%", kind="grid"))
            parts.append(tag("text", text, x=at, y="100%", dy=16, kind="date"))
        parts.append(tag("svg", map(path, drawn), viewBox="0 0 100 100", preserveAspectRatio="none"))
        legend = (tag("span", tag("i", kind=kind), label) for kind, label in keys)
        drawing = tag("svg", parts, role="img", aria_label=title, kind="tall" if is_tall else None)
        return tag("figure", tag("figcaption", tag("b", title), legend), tag("div", drawing))
