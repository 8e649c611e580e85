"""The baskets of a session, for the many indices to which nothing but plain dividends has happened since their close.

What each share needs is worked out once for all of them. The result is that of ex_dates.py, in every bit.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from math import fsum
from typing import overload

import numpy as np

from indexcalc.arrays import Floats, Places
from indexcalc.calendars import Calendar
from indexcalc.equity.definition import EquityDefinition
from indexcalc.equity.ex_dates import due_between, go_ex, new_divisor
from indexcalc.equity.holdings import Holdings
from indexcalc.equity.market import Market
from indexcalc.equity.numbering import SHARES
from indexcalc.errors import Waiting
from indexcalc.messages.actions import Dividend
from indexcalc.method import Line, Notice
from indexcalc.rounding import rounded


class SharedLines(Sequence[Line]):
    """Some lines of a list that other baskets draw on too. The list may grow, and never changes otherwise."""

    def __init__(self, pool: list[Line], places: Places) -> None:
        self.pool, self.places = pool, places

    def __len__(self) -> int:
        return len(self.places)

    def __iter__(self) -> Iterator[Line]:
        return map(self.pool.__getitem__, self.places.tolist())

    @overload
    def __getitem__(self, place: int) -> Line: ...
    @overload
    def __getitem__(self, place: slice) -> list[Line]: ...
    def __getitem__(self, place: int | slice) -> Line | list[Line]:
        return list(self)[place]


class Opening:
    """Each share's place in the arrays, for indices with the same conventions, calendar and alerts."""

    def __init__(self, definition: EquityDefinition, calendar: Calendar, before: Market, day: date) -> None:
        self._definition, self._calendar, self._before, self._day = definition, calendar, before, day
        self._due, self._touched = due_between(before.book, before.day, day)
        # A line is in the share's own currency, so indices in different currencies can have the same ones.
        self._market = Market.on(before.book, before.conventions._replace(currency="USD"), day)
        self._last_fixing = before.conventions.cut.end(before.day)
        self._lines: list[Line] = []
        # By a share's number: its place among the lines, and its price x FX at the last close. That is NaN for a share
        # that is not plain, and -1 until it has been read.
        self._places: Places = np.empty(0, np.intp)
        self._values: Floats = np.empty(0)
        self._dividends: dict[str, tuple[float, bool, str]] = {}  # in the index currency; if it is special; its label

    def _values_of(self, numbers: Places, names: Sequence[str]) -> Floats:
        if (more := len(SHARES) - len(self._values)) > 0:
            self._places = np.pad(self._places, (0, more + len(SHARES)))
            self._values = np.pad(self._values, (0, more + len(SHARES)), constant_values=-1)
        for member in np.flatnonzero(self._values[numbers] < 0).tolist():
            try:
                line, value = self._read(names[member])
                self._places[numbers[member]] = len(self._lines)
                self._lines.append(line)
            except Waiting:
                value = np.nan
            self._values[numbers[member]] = value
        return self._values[numbers]

    def _read(self, name: str) -> tuple[Line, float]:
        before, line = self._before, self._market.lines[name]
        if name in before.eventful or name in before.names.changed:
            return line, np.nan
        if name in self._touched:
            return line, before.marks[name].value if self._pays_plainly(name) else np.nan
        if line.since == self._last_fixing:  # it stands at the price of that close
            return line, line.price * before.rate(line.currency, before.conventions.currency)
        return line, before.marks[name].value

    def _pays_plainly(self, name: str) -> bool:
        """Whether its only action is a dividend of the day that raises no alert."""
        actions = [action for due in self._due.values() for action in due.get(name, ())]
        if len(actions) > 1 or not isinstance(dividend := actions[0], Dividend) or dividend.date != self._day:
            return False
        _, notices = go_ex(self._definition, self._calendar, Holdings((name,), (1.0,)), self._before, self._day)
        if [notice.kind for notice in notices] != ["adjustment"]:
            return False
        rate = self._before.rate(dividend.currency or self._market.currency(name), self._definition.currency)
        self._dividends[name] = dividend.amount * rate, dividend.special, dividend.label
        return True

    def basket(
        self, definition: EquityDefinition, holdings: Holdings
    ) -> tuple[SharedLines, Floats, list[Notice]] | None:
        """The lines, their units and the notices. None if the index needs more than this."""
        names, divisor, notices = holdings.names, holdings.divisor, []
        numbers, shares = np.frombuffer(holdings.packed[0], np.intc).astype(np.intp), np.frombuffer(holdings.packed[1])
        value = fsum((shares * self._values_of(numbers, names)).tolist())
        if not value > 0:
            return None
        if paying := sorted(self._dividends.keys() & names):
            paid_out, labels = [], []
            for name in paying:
                amount, is_special, label = self._dividends[name]
                paid_out.append(
                    holdings.shares[names.index(name)] * (amount * definition.dividend_correction(is_special))
                )
                labels.append(label)
            if any(paid_out):
                divisor = rounded(new_divisor(divisor, value, 0.0, fsum(paid_out)), definition.divisor_decimals)
            notices.append(Notice("adjustment", "; ".join(labels), {"instruments": paying}))
        return (SharedLines(self._lines, self._places[numbers]), shares / divisor, notices) if divisor > 0 else None
