"""Sums and rounding of whole arrays, equal in every bit to `math.fsum` and to rounding.py.

That is what keeps a level the same whichever indices and days are calculated with it.
"""

from itertools import pairwise
from math import frexp, fsum, inf, ldexp
from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexcalc.rounding import fixed, rounded

Floats = NDArray[np.float64]
Places = NDArray[np.intp]
Flags = NDArray[np.bool_]


def exact_sums(terms: Floats, starts: Places) -> Floats:
    """The sum of each run of `terms`, rounded once. A run ends where the next starts, and none is empty.

    Each term is split into a multiple of one coarse unit and a small rest. Both kinds add up without any rounding,
    in whatever order, so the only rounding is that of adding the two totals.
    """
    longest = int(max((starts[1:] - starts[:-1]).max(initial=0), len(terms) - starts[-1]))
    least, bound = float(terms.min()), float(terms.max()) * longest
    if least == 0:
        least = float(terms.min(where=terms != 0, initial=inf))
    # The rests of a run add up to less than longest x bound x 2^-52, and the least term's last bit must survive that.
    if not (bound < 1e300 and least >= max(ldexp(longest * bound, -50), 1e-290)):
        numbers = terms.tolist()
        return np.array([fsum(numbers[start:end]) for start, end in pairwise([*starts.tolist(), len(numbers)])])
    ceiling = ldexp(1, frexp(bound)[1])
    part = terms + ceiling
    part -= ceiling
    sums = np.add.reduceat(part, starts)
    sums += np.add.reduceat(np.subtract(terms, part, out=part), starts)
    return sums


def _units(values: Floats, decimals: int) -> tuple[Floats, Flags]:
    """The nearest whole numbers of the last decimal place, and which are too near a tie, or too large, to be sure."""
    scaled = np.minimum(values, 2.0**60) * 10.0**decimals
    nearest = np.rint(scaled)
    return nearest, np.abs(scaled - nearest) + np.abs(scaled) * 2.0**-50 >= 0.5


def all_rounded(values: Floats, decimals: int | None) -> Floats:
    """`rounded` of each. NaN stays."""
    if decimals is None:
        return values
    result, is_unsure = _units(values, decimals)
    result /= 10.0**decimals
    if is_unsure.any():
        result[is_unsure] = [rounded(value, decimals) for value in values[is_unsure].tolist()]
    return result


def all_fixed(values: Floats, decimals: int) -> list[str]:
    """`fixed` of each of a row of values, none of them negative."""
    units, is_unsure = _units(values, decimals)
    left = np.where(is_unsure, 0, units).astype(np.int64)
    letters: list[NDArray[np.uint8]] = []  # from the right, for all values at once
    while len(letters) <= decimals or left.any():
        rest = left // 10
        digits = (left - 10 * rest + ord("0")).astype(np.uint8)
        letters.append(digits if len(letters) <= decimals else np.where(left, digits, ord(" ")))
        left = rest
    if decimals:
        letters.insert(decimals, np.full(len(values), ord("."), np.uint8))
    texts = np.stack([*reversed(letters), np.full(len(values), ord(" "), np.uint8)], axis=1).tobytes().decode().split()
    for place in np.flatnonzero(is_unsure).tolist():
        texts[place] = fixed(float(values[place]), decimals)
    return texts


def run_starts(keys: NDArray[Any]) -> Places:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1])))


def ranges(starts: Places, lengths: Places) -> Places:
    """For each start, that place and those after it, `lengths` in all."""
    ends = lengths.cumsum()
    places: Places = np.repeat(starts - (ends - lengths), lengths) + np.arange(lengths.sum())
    return places
