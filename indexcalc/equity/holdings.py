"""Index shares and the divisor (3.1)."""

from collections.abc import Iterable
from copy import copy
from datetime import date
from functools import cached_property
from math import fsum
from operator import mul
from struct import pack
from sys import intern

import msgspec
from msgspec.structs import force_setattr, replace

from indexcalc.equity.market import Mark, Market, Quote
from indexcalc.equity.numbering import NUMBERS
from indexcalc.method import Line
from indexcalc.names import Names


class Holdings(msgspec.Struct, frozen=True, dict=True):
    names: tuple[str, ...] = ()
    shares: tuple[float, ...] = ()
    divisor: float = 1.0
    # Members whose extraordinary events before a date are spent: an inclusion brought them back, or a rebalance
    # ended the freeze of a takeover bid.
    revived: dict[str, date] = {}
    # Members that were spun off and have yet to close at a price of their own, with the price that stands in.
    stand_ins: dict[str, Quote] = {}
    by_price: bool = False  # then no action or substitution alters a number of shares

    def __post_init__(self) -> None:
        force_setattr(self, "names", tuple(map(intern, self.names)))

    def with_divisor(self, divisor: float) -> "Holdings":
        """Quicker than `replace`, which would go through the names again."""
        holdings = copy(self)
        force_setattr(holdings, "divisor", divisor)
        vars(holdings).update(vars(self))
        return holdings

    @cached_property
    def packed(self) -> tuple[bytes, bytes]:
        """The members' numbers and their index shares, as arrays. They last as long as only the divisor changes."""
        revived, members = self.revived, self.names
        shares = [(name, revived[name]) if name in revived else name for name in members] if revived else members
        return pack(f"{len(members)}i", *map(NUMBERS.__getitem__, shares)), pack(f"{len(members)}d", *self.shares)

    def since(self, name: str) -> date:
        return self.revived.get(name, date.min)

    def marks(self, market: Market) -> list[Mark]:
        if not (self.revived or self.stand_ins):
            return list(map(market.marks.__getitem__, self.names))
        return [
            market.mark(name, self.since(name), self.stand_ins.get(name))
            if name in self.revived or name in self.stand_ins
            else market.marks[name]
            for name in self.names
        ]

    def lines(self, market: Market, last_level: date) -> list[Line]:
        if not self.stand_ins and market.eventful.isdisjoint(self.names):
            return list(map(market.lines.__getitem__, self.names))
        return [
            market.line(name, self.since(name), self.stand_ins.get(name), last_level)
            if name in market.eventful or name in self.stand_ins
            else market.lines[name]
            for name in self.names
        ]

    def value(self, unit_values: Iterable[float]) -> float:
        """3.1: the sum of x * p * f."""
        return fsum(map(mul, self.shares, unit_values))

    def values(self, market: Market) -> dict[str, float]:
        held = zip(self.names, self.shares, self.marks(market), strict=True)
        return {name: shares * mark.value for name, shares, mark in held}

    def with_shares(self, shares: dict[str, float]) -> "Holdings":
        """These members, in the order of their names. What was noted of any others is forgotten."""
        names = tuple(sorted(shares))
        return replace(
            self,
            names=names,
            shares=tuple(map(shares.__getitem__, names)),
            revived={name: day for name, day in self.revived.items() if name in shares},
            stand_ins={name: quote for name, quote in self.stand_ins.items() if name in shares},
        )

    def renamed(self, names: Names, named_on: date, day: date) -> "Holdings":
        """The same securities under their names of `day`."""
        now = names.all_on(day, self.names, named_on)
        if now is self.names:
            return self
        new = dict(zip(self.names, now, strict=True))
        revived = {new[name]: since for name, since in self.revived.items() if name in new}
        stand_ins = {new[name]: quote for name, quote in self.stand_ins.items()}
        return replace(self, revived=revived, stand_ins=stand_ins).with_shares(dict(zip(now, self.shares, strict=True)))

    def after_prices(self, market: Market) -> "Holdings":
        """Without the stand-ins that a close has replaced."""
        left = {name: each for name, each in self.stand_ins.items() if market.quote(name, market.day, each) is each}
        return self if len(left) == len(self.stand_ins) else replace(self, stand_ins=left)
