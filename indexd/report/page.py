"""The report's page, section by section."""

from calendar import month_abbr
from collections.abc import Iterator, Sequence
from datetime import date
from importlib.resources import files
from itertools import groupby
from typing import Any

from indexcalc.dated_changes import changed_keys, first_day
from indexd import __version__
from indexd.report import performance
from indexd.report.against import against
from indexd.report.chart import Timeline, Trace
from indexd.report.comparison import Comparison
from indexd.report.history import History
from indexd.report.markup import Content, Html, table, tag
from indexd.report.performance import Point
from indexd.report.words import NOTHING, counted, figures, gain, listed, note, percent, section, span

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
# The columns of `indexd members` that the page shows, with their headings and formats.
_MEMBER_COLUMNS = {
    "issuer": ("Issuer", ""),
    "coupon": (">Coupon, %", ".3f"),
    "effective_maturity": (">Maturity", ""),
    "price": (">Price", ",.4f"),
    "currency": ("Currency", ""),
    "yield": (">Yield, %", ".2f"),
    "duration": (">Duration", ".2f"),
}


def _cell(value: Any, pattern: str) -> str:
    return NOTHING if value is None else format(value, pattern)


class _Page:
    def __init__(self, history: History, comparison: Comparison | None) -> None:
        self.history, self.comparison, days = history, comparison, history.days
        self.definition = history.definition.on(days[-1].date)
        self.levels = [(day.date, float(day.level)) for day in days]
        self.timeline = Timeline(days[0].date, days[-1].date, self.definition.live_date)
        self.days_a_year = 365 if self.definition.calendar == "DAILY" else 252
        self.back_tested = [point for point in self.levels if point[0] < (self.definition.live_date or date.min)]

    def header(self) -> Iterator[Content]:
        each, history, first, last = self.definition, self.history, self.timeline.first, self.timeline.last
        returns = getattr(each, "returns", "total" if getattr(each, "interest", None) else "excess")
        about = (each.id, each.isin, f"{each.method} index", f"{returns} return", each.currency)
        closes = f"{counted(len(self.levels), 'close')} from {first} to {last}"
        yield tag("header", tag("h1", each.name), note(" \u00b7 ".join(filter(None, (*about, closes)))))
        if history.problem:
            yield tag("p", f"The index has stopped. It needs {history.problem}.", kind="banner")
        if history.unverified:
            text = f"The stored facts do not give {counted(history.unverified, 'published close')}"
            yield tag("p", f"{text}; run indexd verify.", kind="banner")
        if self.back_tested:
            text = f"Levels before the live date, {each.live_date}, are back-tested: they were calculated afterwards."
            yield tag("p", text, kind="banner back-test")

    def overview(self) -> Html:
        levels, history, fall = self.levels, self.history, performance.deepest_drawdown(self.levels)
        annual, level_on = performance.annual_return(levels), dict(levels)
        recovery = f"regained {fall.recovered}" if fall.recovered else "not regained"
        theirs = [(pair.date, float(pair.theirs)) for pair in self.comparison.pairs] if self.comparison else []
        restated = [(each.date, level_on[each.date]) for each in history.restated or () if each.date in level_on]
        return section(
            "level",
            "Level",
            figures(
                ("Last close", f"{history.days[-1].level:,f}", f"on {self.timeline.last}"),
                ("Return", gain(performance.total_return(levels)), f"since {self.timeline.first}"),
                ("A year", gain(annual), "compounded" if annual is not None else "needs a year of closes"),
                ("Volatility", percent(performance.volatility(levels, self.days_a_year)), "a year"),
                (
                    "Deepest drawdown",
                    percent(fall.depth),
                    [span(fall.peak, fall.trough), tag("span", recovery, kind="dates")] if fall.depth else None,
                ),
            ),
            self.timeline.chart(
                "Closing level",
                Trace("published", theirs, "theirs"),
                Trace("ours" if theirs else "", levels),
                Trace("restated", restated, "restated dots"),
                Trace("stale", [(day.date, float(day.level)) for day in history.days if day.carried], "stale dots"),
                is_tall=True,
            ),
            self.timeline.chart("Drawdown", Trace("", performance.drawdowns(levels), "area"), unit="%"),
        )

    def _row(self, title: Content, levels: Sequence[Point]) -> list[Content]:
        return [
            title,
            gain(performance.total_return(levels)),
            percent(performance.volatility(levels, self.days_a_year)),
            percent(performance.deepest_drawdown(levels).depth),
        ]

    def _year(self, year: int, levels: Sequence[Point]) -> Content:
        """Its number, and what a reader must know before comparing it with others."""
        remarks = [f"from {levels[0][0]:%m-%d}"] if levels[0][0].year == year else []
        if levels[-1][0] == self.timeline.last and levels[-1][0] < date(year, 12, 31):
            remarks.append(f"to {levels[-1][0]:%m-%d}")
        if self.back_tested and year <= self.back_tested[-1][0].year:
            remarks.append("back-tested" if levels[-1][0] <= self.back_tested[-1][0] else "partly back-tested")
        return [str(year), tag("small", ", ".join(remarks)) if remarks else None]

    def returns(self) -> Html:
        months = performance.periods(self.levels, lambda day: (day.year, day.month))
        rows = []
        for year, levels in reversed(performance.periods(self.levels, lambda day: day.year).items()):
            own = (months.get((year, month)) for month in range(1, 13))
            monthly = [tag("small", gain(performance.total_return(each), 1, "")) if each else "" for each in own]
            rows.append([*self._row(self._year(year, levels), levels), *monthly])
        headings = [">Return", ">Volatility", ">Drawdown"]
        parts: list[Content] = [table(["Year", *headings, *(f">{name}" for name in month_abbr[1:])], rows)]
        if 0 < (count := len(self.back_tested)) < len(self.levels):
            stretches = {"Back-tested": self.back_tested, "Live": self.levels[count - 1 :]}
            rows = [
                [name, *self._row(span(each[0][0], each[-1][0]), each), gain(performance.annual_return(each))]
                for name, each in stretches.items()
            ]
            parts.append(table(["History", "Closes", *headings, ">A year"], rows))
        rolling = Trace("", performance.rolling_volatility(self.levels, self.days_a_year))
        parts.append(self.timeline.chart(f"Volatility over {performance.WINDOW} days", rolling, unit="%"))
        return section("returns", "Returns by year, and by month in percent", parts)

    def bonds(self) -> Html | None:
        days = self.history.days
        if self.definition.method != "bond":
            return None

        def trace(key: str) -> Trace:
            return Trace("", [(day.date, day.details[key]) for day in days if day.details.get(key) is not None])

        last = days[-1].details.get
        return section(
            "bonds",
            "Yield and duration",
            figures(
                ("Yield", _cell(last("yield"), ".2f"), "percent"),
                ("Duration", _cell(last("duration"), ".2f"), "modified"),
                ("Convexity", _cell(last("convexity"), ".2f"), None),
                ("Average coupon", _cell(last("average_coupon"), ".2f"), "percent"),
                ("Average maturity", _cell(last("average_maturity"), ".2f"), "years"),
            ),
            self.timeline.chart("Yield, in percent", trace("yield")),
            self.timeline.chart("Modified duration", trace("duration")),
        )

    def members(self) -> Html | None:
        if not (members := self.history.members):
            return None
        columns = {key: column for key, column in _MEMBER_COLUMNS.items() if key in members[0].details}
        rows = [
            [
                each.instrument,
                percent(each.weight),
                tag("i", kind="bar", style=f"width:{6 * each.weight / (members[0].weight or 1):.2f}em"),
                *(_cell(each.details[key], pattern) for key, (_, pattern) in columns.items()),
            ]
            for each in members
        ]
        headings = ["Instrument", ">Weight", "", *(heading for heading, _ in columns.values())]
        title = f"{counted(len(members), 'member')} after the close of {self.history.members_on}"
        return section("members", title, table(headings, rows, 30))

    def turnover(self) -> Html:
        if not (rebalances := self.history.rebalances):
            return section("turnover", "Turnover", note("There was no rebalance, roll or change of member."))
        rows = [
            [span(first, last), kind, percent(turnover), str(members), listed(additions), listed(deletions)]
            for first, last, kind, turnover, members, additions, deletions in reversed(rebalances)
        ]
        bars = Trace("", [(each.last, each.turnover) for each in rebalances if each.kind != "roll"], "bars")
        return section(
            "turnover",
            "Turnover",
            self.timeline.chart("One-way turnover: half the sum of the changes in weight", bars, unit="%"),
            table(("After the close of", "Event", ">Turnover", ">Members", "In", "Out"), rows, 12),
        )

    def _stale(self) -> list[list[Content]]:
        runs = [list(run) for carried, run in groupby(self.history.days, lambda day: day.carried) if carried]
        return [[span(run[0].date, run[-1].date), str(len(run)), listed(run[0].carried)] for run in runs]

    def _restated(self) -> list[list[Content]]:
        return [
            [str(each.date), each.was, each.now or "withdrawn", str(each.revision), each.cause]
            for each in self.history.restated or ()
        ]

    def quality(self) -> Html:
        history = self.history
        alerts = [[str(day), n.text] for day, each in history.notices.items() for n in each if n.kind == "alert"]
        tables: list[tuple[str, Sequence[str], Sequence[Sequence[Content]]]] = [
            ("Stale closes", ("Dates", ">Closes", "Carried from an earlier day"), self._stale()),
            ("Restated closes", ("Date", ">First published", ">Now", ">Revision", "Because of"), self._restated()),
            ("Days with no level", ("Date", "Why"), [[str(day), why] for day, why in history.without_level]),
            ("Alerts", ("Date", "Alert"), alerts),
        ]
        is_published = history.restated is not None
        return section(
            "quality",
            "Stale and restated days",
            figures(
                ("Stale closes", f"{sum(bool(day.carried) for day in history.days):,}", "on carried prices"),
                (
                    "Restated closes",
                    f"{len(history.restated or ()):,}" if is_published else NOTHING,
                    "since they were published" if is_published else "only the daemon restates",
                ),
                ("Days with no level", f"{len(history.without_level):,}", None),
                ("Alerts", f"{len(alerts):,}", None),
            ),
            ([tag("h3", title), table(headings, rows[::-1], 12)] for title, headings, rows in tables if rows),
        )

    def changes(self) -> Html | None:
        rows = [[str(first_day(each)), ", ".join(changed_keys(each))] for each in self.history.definition.changes]
        return section("changes", "Changes to the definition", table(("From", "Keys"), rows)) if rows else None


def render(history: History, comparison: Comparison | None, source: str) -> str:
    """`source` says where the levels come from. The same history always gives the same page."""
    page = _Page(history, comparison)
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{page.definition.id}: {page.definition.name}"),
        tag("style", Html((files(__package__) / "style.css").read_text())),
    ]
    body = [
        page.header(),
        page.overview(),
        against(history, comparison, page.timeline) if comparison else None,
        *(part() for part in (page.returns, page.bonds, page.members, page.turnover, page.quality, page.changes)),
        tag("footer", f"Made by indexd {__version__} from {source}. Levels that indexd calculates are not official."),
    ]
    return f"<!doctype html>\n{tag('html', tag('head', head), tag('body', body), lang='en')}\n"
