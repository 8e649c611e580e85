"""Our levels beside those that somebody else has published."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from consumers.files import Hints, read_messages
from indexcalc.errors import BadInput
from indexcalc.messages.market import Close
from indexd.report.history import Day
from indexd.reporter import Reporter

_OTHER_BASE = Decimal("0.05")  # a larger difference on the first common day is one of base, not of calculation
_CENT = Decimal("0.01")
_BASIS_POINTS = 10_000


class Pair(NamedTuple):
    date: date
    ours: Decimal
    theirs: Decimal  # on our base
    agrees: bool

    @property
    def basis_points(self) -> float:
        return float(_BASIS_POINTS * (self.ours / self.theirs - 1))


@dataclass
class Comparison:
    name: str
    pairs: list[Pair]
    tolerance: float  # in basis points, beyond rounding
    scale: Decimal  # by which their levels were multiplied
    only_ours: list[date]  # inside the span that both cover
    only_theirs: list[date]

    @property
    def first_apart(self) -> Pair | None:
        return next((pair for pair in self.pairs if not pair.agrees), None)

    @property
    def apart_for_good(self) -> Pair | None:
        """The day from which they never agree again."""
        agreed = max((number for number, pair in enumerate(self.pairs) if pair.agrees), default=-1)
        return next(iter(self.pairs[agreed + 1 :]), None)

    @property
    def largest(self) -> Pair:
        return max(self.pairs, key=lambda pair: abs(pair.basis_points))

    def moves(self) -> list[tuple[Pair, float]]:
        """The days on which the difference changed, the most first. That is where to look for its cause."""
        moves = [
            (pair, pair.basis_points - before.basis_points)
            for before, pair in pairwise(self.pairs)
            if not (pair.agrees and before.agrees)
        ]
        return sorted(moves, key=lambda move: -abs(move[1]))


def _read(path: Path, hints: Hints, reporter: Reporter) -> list[Close]:
    """The readers' warnings are about shares' prices, and are left out. A row that cannot be read is not."""
    refused: list[BadInput] = []
    closes = [each for each in read_messages(path, hints, lambda text: None, refused.append) if isinstance(each, Close)]
    for error in refused:
        reporter.refuse(error)
    return closes


def read_levels(path: Path, index: str, heading: str | None, hints: Hints, reporter: Reporter) -> dict[date, Decimal]:
    """From any file that `calc` would read as one instrument's closes, or from what `calc` prints."""
    hints = replace(hints, type="close", instrument=None, adjusted="no", column=None)
    try:
        closes = _read(path, replace(hints, column={"instrument": "index", "price": heading or "level"}), reporter)
    except BadInput:
        column = {"price": heading} if heading else None
        closes = _read(path, replace(hints, instrument=index, column=column), reporter)
    names = sorted({close.instrument for close in closes})
    if len(names) > 1 and index not in names:
        raise BadInput(f"{path}: it has levels of {', '.join(names[:8])}; name one column with --against-column")
    levels: dict[date, Decimal] = {}
    for close in (each for each in closes if len(names) == 1 or each.instrument == index):
        if levels.setdefault(close.date, level := Decimal(repr(close.price))) != level:
            raise BadInput(f"{path}: it has two levels for {close.date}, {levels[close.date]} and {level}")
    if not levels:
        raise BadInput(f"{path}: it has no levels; name their column with --against-column")
    return levels


def _half_unit(levels: Iterable[Decimal]) -> Decimal:
    """The most that rounding can have moved any of these."""
    return Decimal("0.5").scaleb(min(int(level.as_tuple().exponent) for level in levels))


def compare(name: str, days: Sequence[Day], theirs: Mapping[date, Decimal], tolerance: float = 0.0) -> Comparison:
    """Two levels agree if the finer could round to the coarser, or if they are within `tolerance` of that."""
    ours = {day.date: day.level for day in days}
    if not (common := sorted(day for day in ours.keys() & theirs.keys() if theirs[day])):
        spans = f"its levels run from {min(theirs)} to {max(theirs)}, and ours from {min(ours)} to {max(ours)}"
        raise BadInput(f"{name}: no day to compare: {spans}")
    # Trailing zeros are lost in reading, so round levels must not pass for coarsely rounded ones.
    first, last, their_rounding = common[0], common[-1], _half_unit([_CENT, *theirs.values()])
    scale = ours[first] / theirs[first]
    if is_rebased := bool(scale) and abs(scale - 1) > _OTHER_BASE:
        # The scale is itself made of two rounded levels.
        slack = _half_unit([ours[first]]) / ours[first] + their_rounding / theirs[first]
    else:
        scale, slack = Decimal(1), Decimal(0)
    pairs = []
    for day in common:
        level, roundings = theirs[day] * scale, (_half_unit([ours[day]]), their_rounding * scale)
        allowed = (sum(roundings) if is_rebased else max(roundings)) + level * (
            slack + Decimal(tolerance) / _BASIS_POINTS
        )
        pairs.append(Pair(day, ours[day], level, abs(ours[day] - level) <= allowed))

    def only(one: Iterable[date], other: Mapping[date, Decimal]) -> list[date]:
        return sorted(day for day in one if first < day < last and day not in other)

    return Comparison(name, pairs, tolerance, scale, only(ours, theirs), only(theirs, ours))
