"""The sheets that are in memory."""

from collections.abc import Callable

from indexcalc.book.periods import Period
from indexcalc.book.sheet import PRICES, Sheet

# These grow with every day or quarter, so they come and go with their period. All other facts are rare, may bear on
# any later day, and stay in memory.
BY_PERIOD = frozenset({*PRICES, "dividend", "equity", "bond"})


class Shelf:
    def __init__(self, fetch: Callable[[Period], None]) -> None:
        self._fetch = fetch  # puts a period on the shelf, or raises `MissingPeriod`
        self.periods: dict[Period, dict[str, Sheet]] = {}
        self.lasting: dict[Period, dict[str, Sheet]] = {}
        self.away: set[Period] = set()  # those that have facts and are not in memory

    def sheets(self, period: Period) -> dict[str, Sheet]:
        """By type. Empty for a period without facts."""
        if period in self.away:
            self._fetch(period)
        return self.periods.get(period, {})

    def find(self, kind: str, period: Period) -> Sheet | None:
        return (self.sheets(period) if kind in BY_PERIOD else self.lasting.get(period, {})).get(kind)

    def sheet(self, kind: str, period: Period) -> Sheet:
        """A new one if there is none."""
        sheet = self.find(kind, period)
        if sheet is None:
            sheet = (self.periods if kind in BY_PERIOD else self.lasting).setdefault(period, {})[kind] = Sheet(kind)
        return sheet
