"""The ordinary days of many equity indices at once: their baskets stay, and only dividends move their divisors."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import replace

from indexcalc.arrays import Floats, Places, all_rounded, exact_sums, ranges, run_starts
from indexcalc.book import Book
from indexcalc.equity.definition import EquityDefinition
from indexcalc.equity.from_ticks import FromTicks, from_ticks
from indexcalc.equity.table import Reading, Table
from indexcalc.method import Carried, Notice, Together

if TYPE_CHECKING:
    from indexcalc.equity.method import EquityState

_TERMS_AT_ONCE = 32_768  # so that the arrays of one sum stay in the processor's cache


class EquitiesTogether(Together["EquityState"]):
    def __init__(
        self,
        book: Book,
        reading: Reading,
        days: tuple[date, ...],
        rows: range,
        definitions: Sequence[EquityDefinition],
        states: Sequence["EquityState"],
    ) -> None:
        """The states are those of `days[rows.start - 1]`, and the definitions round their divisors alike."""
        table = self._table = book.shared((reading, days), lambda: Table(book, reading, days))
        self._states, self._first = states, rows.start
        baskets = [state.holdings for state in states]
        self._sizes = np.array([len(basket.names) for basket in baskets])
        self._starts = self._sizes.cumsum() - self._sizes
        numbers, shares = map(b"".join, zip(*(basket.packed for basket in baskets), strict=True))
        self._columns, self._shares = table.columns(np.frombuffer(numbers, np.intc)), np.frombuffer(shares)

        unusual, priced, stale, ticked = (
            np.bitwise_or.reduceat(each[self._columns], self._starts) >> np.array(rows, np.uint64)[:, None] & 1 == 1
            for each in (table.unusual, table.priced, table.stale, table.ticked)
        )
        is_ordinary = np.logical_and.accumulate(priced & ~unusual)
        length = int(is_ordinary.any(axis=1).sum())
        paid_out = self._paid_out(definitions, length)
        values = self._values(table.values[rows.start - 1 : rows.start + length])
        self._divisors = np.empty_like(paid_out)
        divisors, decimals = np.array([basket.divisor for basket in baskets]), definitions[0].divisor_decimals
        with np.errstate(all="ignore"):
            for day, is_due in enumerate(paid_out.sum(axis=1).tolist()):
                if is_due:
                    exact = divisors * (values[day] - paid_out[day]) / values[day]  # as in `new_divisor`
                    divisors = np.where(paid_out[day] != 0, all_rounded(exact, decimals), divisors)
                self._divisors[day] = divisors
            self.levels = np.where(is_ordinary[:length] & (self._divisors > 0), values[1:] / self._divisors, np.nan)
        self.is_stale = stale[:length]
        self._from_ticks: dict[tuple[int, int], FromTicks] = {}
        for day, index in np.argwhere(ticked & is_ordinary).tolist():
            row = rows.start + day
            currencies = (table.currency(row, column) for column in self._columns_of(index).tolist())
            found = from_ticks(definitions[index], reading.calendar, table.markets[row], baskets[index], currencies)
            self._from_ticks[index, day] = found
            self.is_stale[day, index] |= bool(found.carried)

    def _columns_of(self, index: int) -> Places:
        return self._columns[self._starts[index] : self._starts[index] + self._sizes[index]]

    def _values(self, prices: Floats) -> Floats:
        """3.1: the sum of x * p * f, for each day and index."""
        count = len(self._shares)
        step = min(max(_TERMS_AT_ONCE // count, 1), len(prices))
        starts = (np.arange(step)[:, None] * count + self._starts).ravel()
        sums = []
        for first in range(0, len(prices), step):
            terms = prices[first : first + step].take(self._columns, axis=1)
            terms *= self._shares
            sums.append(exact_sums(terms.ravel(), starts[: len(terms) * len(self._starts)]))
        return np.concatenate(sums).reshape(len(prices), -1)

    def _paid_out(self, definitions: Sequence[EquityDefinition], length: int) -> Floats:
        """3.4: what each index reinvests on each day."""
        table, count = self._table, len(definitions)
        due = np.flatnonzero((table.dividend_rows >= self._first) & (table.dividend_rows < self._first + length))
        by_column = np.bincount(table.dividend_columns[due], minlength=table.values.shape[1])
        by_member = by_column[self._columns]
        paying = np.flatnonzero(by_member)
        members = np.repeat(paying, by_member[paying])
        dividends = due[ranges((by_column.cumsum() - by_column)[self._columns[paying]], by_member[paying])]
        days = (table.dividend_rows[dividends] - self._first).astype(np.uint8)
        order = days.argsort(kind="stable")
        members, dividends = members[order], dividends[order]
        indices = np.repeat(np.arange(count), self._sizes)[members]
        cells = days[order].astype(np.intp) * count + indices
        self._dividends: tuple[Places, Places] = cells, dividends
        paid_out = np.zeros(length * count)
        if len(cells):
            corrections = np.array(
                [[each.dividend_correction(False), each.dividend_correction(True)] for each in definitions]
            )
            kept = table.payments[dividends] * corrections[indices, table.is_special[dividends].astype(np.intp)]
            starts = run_starts(cells)
            paid_out[cells[starts]] = exact_sums(self._shares[members] * kept, starts)
        return paid_out.reshape(length, count)

    def state(self, index: int, day: int) -> "EquityState":
        state = self._states[index]
        holdings = state.holdings.with_divisor(self._divisors.item(day, index))
        return replace(state, day=self._table.days[self._first + day], holdings=holdings)

    def published(
        self, index: int, day: int
    ) -> tuple[Mapping[str, Any], Sequence[Carried], Sequence[Notice], Sequence[str]]:
        details, carried, awaited = self._from_ticks.get((index, day)) or ({}, [], [])
        if self.is_stale.item(day, index):
            table, row, columns = self._table, self._first + day, self._columns_of(index)
            stale = columns[table.stale[columns] >> row & 1 == 1].tolist()
            carried = sorted({*carried, *(each for column in stale for each in table.carried(row, column))})
        (starts, labels, names), cell = self._adjustments, day * len(self._states) + index
        if (first := starts[cell]) == (end := starts[cell + 1]):
            return details, carried, [], awaited
        notice = Notice("adjustment", "; ".join(labels[first:end]), {"instruments": names[first:end]})
        return details, carried, [notice], awaited

    @cached_property
    def _adjustments(self) -> tuple[list[int], list[str], list[str]]:
        """Where each index's dividends of each day begin, and the labels and names of all."""
        (cells, dividends), table = self._dividends, self._table
        labels, names = table.dividend_texts()[dividends].T.tolist()
        return cells.searchsorted(np.arange(self.levels.size + 1)).tolist(), labels, names
