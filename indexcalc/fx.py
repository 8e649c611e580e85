"""From quoted pairs to the rate between any two currencies."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from math import inf, prod
from typing import NamedTuple

_USUAL_VEHICLES = ("USD", "EUR")
# Each is a hundredth of the currency that it stands beside.
MINOR_UNITS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS"}


class FxQuote(NamedTuple):
    rate: float
    freshness: float  # a close's date as an ordinal; infinite for a live rate


class Conversion(NamedTuple):
    rate: float
    pairs: tuple[str, ...]


class _Leg(NamedTuple):
    """A pair that leads from one currency to another, and the factor that its units need."""

    pair: str
    is_inverse: bool
    scale: float


def major(currency: str) -> str:
    return MINOR_UNITS.get(currency, currency)


def _scale(source: str, target: str) -> float:
    return (100 if target in MINOR_UNITS else 1) / (100 if source in MINOR_UNITS else 1)


def _units(currency: str) -> list[str]:
    return [major(currency), *(minor for minor in MINOR_UNITS if major(minor) == major(currency))]


@lru_cache(maxsize=4096)
def _legs(source: str, target: str) -> list[_Leg]:
    """Every pair that could be quoted between two currencies."""
    return [
        _Leg(pair, is_inverse, _scale(source, base) * _scale(quote, target))
        for base in _units(source)
        for quote in _units(target)
        for pair, is_inverse in ((base + quote, False), (quote + base, True))
        if major(base) != major(quote)
    ]


def _routes(source: str, target: str, quotes: Mapping[str, FxQuote]) -> Iterator[tuple[_Leg, ...]]:
    yield from ((leg,) for leg in _legs(source, target) if leg.pair in quotes)
    others = sorted({major(currency) for pair in quotes for currency in (pair[:3], pair[3:])})
    for vehicle in dict.fromkeys([*_USUAL_VEHICLES, *others]):
        for first in _legs(source, vehicle):
            if first.pair in quotes:
                yield from ((first, second) for second in _legs(vehicle, target) if second.pair in quotes)


def _preference(route: tuple[_Leg, ...], quotes: Mapping[str, FxQuote]) -> tuple[bool, bool, float]:
    """A live route, else the pair itself even if it must be carried, else the freshest cross."""
    freshness = min(quotes[leg.pair].freshness for leg in route)
    return freshness == inf, len(route) == 1, freshness


def convert(source: str, target: str, quotes: Mapping[str, FxQuote]) -> Conversion | None:
    """Units of `target` for one of `source`."""
    if major(source) == major(target):
        return Conversion(_scale(source, target), ())
    route = max(_routes(source, target, quotes), key=lambda each: _preference(each, quotes), default=None)
    if route is None:
        return None
    rate = prod(scale / quotes[pair].rate if inverse else scale * quotes[pair].rate for pair, inverse, scale in route)
    return Conversion(rate, tuple(leg.pair for leg in route))
