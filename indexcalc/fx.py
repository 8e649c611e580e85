"""From quoted pairs to the rate between any two currencies."""

from collections.abc import Iterator, Mapping
from math import inf, prod
from typing import NamedTuple

_USUAL_VEHICLES = ("USD", "EUR")


class FxQuote(NamedTuple):
    rate: float
    freshness: float  # a close's date as an ordinal; infinite for a live rate


class Conversion(NamedTuple):
    rate: float
    pairs: tuple[str, ...]


def _legs(source: str, target: str, quotes: Mapping[str, FxQuote]) -> list[tuple[str, bool]]:
    """The quoted pairs between two currencies, each with whether it is upside down."""
    return [leg for leg in ((source + target, False), (target + source, True)) if leg[0] in quotes]


def _routes(source: str, target: str, quotes: Mapping[str, FxQuote]) -> Iterator[tuple[tuple[str, bool], ...]]:
    for leg in _legs(source, target, quotes):
        yield (leg,)
    others = sorted({currency for pair in quotes for currency in (pair[:3], pair[3:])})
    for vehicle in dict.fromkeys([*_USUAL_VEHICLES, *others]):
        for first in _legs(source, vehicle, quotes):
            for second in _legs(vehicle, target, quotes):
                yield first, second


def _preference(route: tuple[tuple[str, bool], ...], quotes: Mapping[str, FxQuote]) -> tuple[bool, bool, float]:
    """A live route, else the pair itself even if it must be carried, else the freshest cross."""
    freshness = min(quotes[pair].freshness for pair, _ in route)
    return freshness == inf, len(route) == 1, freshness


def convert(source: str, target: str, quotes: Mapping[str, FxQuote]) -> Conversion | None:
    """Units of `target` for one of `source`."""
    if source == target:
        return Conversion(1.0, ())
    route = max(_routes(source, target, quotes), key=lambda each: _preference(each, quotes), default=None)
    if route is None:
        return None
    rate = prod(1 / quotes[pair].rate if inverse else quotes[pair].rate for pair, inverse in route)
    return Conversion(rate, tuple(pair for pair, _ in route))
