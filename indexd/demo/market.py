"""A simulated market for all ten indices. Every name and number in it is made up."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from math import exp, sqrt
from random import Random
from typing import Any

from indexcalc.calendars import DAY, Calendar
from indexcalc.definition import instant
from indexcalc.messages.codec import Message, parse

_BANKS = ("ALDER", "BIRCH", "CEDAR", "ELM", "HAZEL", "LARCH", "ROWAN", "WILLOW")
_ISSUERS = {"Sim Federal": "federal", "Sim Province": "provincial"} | {
    f"Sim {trade}": "corporate" for trade in ("Bank", "Rail", "Power", "Telecom", "Pipeline")
}
_TERMS = (2, 4, 8, 20)
_NYSE = Calendar("NYSE")


def _message(kind: str, **fields: Any) -> Message:
    return parse({"type": kind, **fields})


class Market:
    def __init__(self, start: date, seed: int = 7) -> None:
        self._random, self._start = Random(seed), start
        self._shares = {name: 40.0 + 15 * n for n, name in enumerate(_BANKS)}
        self._usdcad, self._futures, self._yield = 1.40, {"TY": 110.0, "CGB": 123.0}, 3.5
        self._bonds = {
            f"SIM{n}-{years:02}Y": (issuer, years, 3.0 + 0.25 * n)
            for n, issuer in enumerate(_ISSUERS)
            for years in _TERMS
        }

    def _walk(self, daily_volatility: float, days: float) -> float:
        return exp(self._random.gauss(0, daily_volatility * sqrt(days)))

    def _move_shares(self, days: float) -> None:
        sector = self._walk(0.009, days)
        self._shares = {name: price * sector * self._walk(0.007, days) for name, price in self._shares.items()}

    def _move_rates(self, days: float) -> None:
        self._usdcad *= self._walk(0.003, days)
        move = self._walk(0.003, days)
        self._futures = {root: price * move * self._walk(0.001, days) for root, price in self._futures.items()}
        self._yield -= (move - 1) * 14

    def _contracts(self, root: str, day: date) -> Iterator[tuple[str, float]]:
        quarter = day.year * 4 + (day.month - 1) // 3
        for serial in range(quarter, quarter + 3):
            months_away = (serial * 3 + 2) - (day.year * 12 + day.month - 1 + day.day / 31)
            yield f"{root}{'HMUZ'[serial % 4]}{serial // 4}", round(self._futures[root] - 0.05 * months_away, 4)

    def reference(self, day: date) -> list[Message]:
        sizes = {"currency": "USD", "market_cap": 5e10, "adv": 2e8, "industry": "US Banks", "in_parent": True}
        messages = [_message("equity", instrument=name, date=day, **sizes) for name in _BANKS]
        for n, (name, (issuer, years, coupon)) in enumerate(self._bonds.items()):
            terms = {"issuer": issuer, "sector": _ISSUERS[issuer], "coupon": coupon, "amount": 1e9 + 1e8 * (n % 7)}
            dates = {"issue_date": date(day.year - 3, 1, 1), "maturity": date(day.year + years, n % 12 + 1, 1)}
            messages.append(
                _message("bond", instrument=name, date=day, currency="CAD", rating_sp="A", **terms, **dates)
            )
        return messages

    def dividend(self, name: str, day: date) -> Message:
        amount = round(self._shares[name] * 0.02, 2)
        self._shares[name] -= amount
        return _message("dividend", instrument=name, date=day, amount=amount)

    def split(self, name: str, day: date) -> Message:
        self._shares[name] /= 2
        return _message("split", instrument=name, date=day, ratio=2)

    def closes(self, day: date, after_session: bool = False) -> list[Message]:
        if not after_session:
            self._move_shares(1)
            self._move_rates(1)
        messages = [
            _message("fx_close", pair="USDCAD", date=day, rate=round(self._usdcad, 5)),
            _message("rate", series="SOFR", date=day, percent=4.3),
            _message("rate", series="USD_LIBOR_3M", date=day, percent=4.5),
        ]
        if _NYSE.is_business_day(day):
            messages += [_message("close", instrument=n, date=day, price=round(p, 2)) for n, p in self._shares.items()]
        for root in self._futures:
            messages += [_message("settlement", instrument=n, date=day, price=p) for n, p in self._contracts(root, day)]
        for name, (_, years, coupon) in self._bonds.items():
            left = max(0.0, years - (day - self._start).days / 365)
            bid = round(100 * exp((coupon - self._yield) / 100 * left * exp(-left / 50)), 3)
            messages.append(_message("evaluation", instrument=name, date=day, bid=bid, ask=round(bid + 0.1, 3)))
        return messages

    def session(self, day: date, step: timedelta) -> Iterator[list[Message]]:
        """From 09:00 to 22:30 in Berlin, short of the fixing. Each step's ticks end with its clock."""
        now, end = (instant(day, each, "Europe/Berlin") for each in (time(9), time(22, 30)))
        opens, closes = (instant(day, each, "America/New_York") for each in (time(9, 30), time(16)))
        while now < end:
            moment = datetime.fromtimestamp(now, UTC)
            ticks = [_message("fx", pair="USDCAD", time=moment, rate=round(self._usdcad, 5))]
            ticks += [_message("trade", instrument=n, time=moment, price=p) for n, p in self._contracts("TY", day)]
            if opens <= now <= closes:
                self._move_shares(step.total_seconds() / (closes - opens))
                ticks += [
                    _message("trade", instrument=n, time=moment, price=round(p, 2)) for n, p in self._shares.items()
                ]
            yield [*ticks, _message("clock", time=moment)]
            self._move_rates(step / DAY)
            now += step.total_seconds()


def weekdays(first: date) -> Iterator[date]:
    calendar = Calendar("WEEKDAYS")
    day = calendar.on_or_after(first)
    while True:
        yield day
        day = calendar.shift(day, 1)
