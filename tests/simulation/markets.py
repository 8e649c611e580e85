"""Seeded, simulated markets for drawn definitions. `draw` gives both, and needs no server."""

from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from indexcalc import catalog
from indexcalc.book import Book
from indexcalc.futures.roll import MONTH_CODES
from tests.simulation.definitions import FEATURES, INDUSTRIES, RATES, SECTORS, draw_tables, some

_PAIRS = {"USDCAD": 1.35, "EURUSD": 1.1, "GBPUSD": 1.25}
_DAY_COUNTS = ("ACT/365 CA", "ACT/365", "ACT/360", "ACT/ACT", "30/360", "30E/360")


class Drawn(NamedTuple):
    days: list[date]  # every calendar day of the stretch
    definitions: list
    messages: list[dict]  # as JSON values, with one version of each fact


def _fact(kind, name, day, **fields):
    return {"type": kind, "instrument": name, "date": str(day), **fields}


def _earlier_selections(definitions):
    """An index that begins with the last selection before its first day needs prices of that day too."""
    for each in (definition.versions[0] for definition in definitions):
        if each.method != "futures" and each.selection.first == "previous_selection_day":
            calendar = catalog.engine_for(each).method.calendar(Book())
            yield calendar.on_or_after(each.schedule.before(calendar, calendar.on_or_after(each.start)).selection)


class _Market:
    """The messages of one method's instruments."""

    def __init__(self, random, days, names, definitions):
        self.random, self.days, self.names, self.definitions = random, days, names, definitions
        self.weekdays = [day for day in days if day.weekday() < 5]
        self.opening = days[0] - timedelta(400)
        eve = self.opening if random.random() < 0.1 else days[0] - timedelta(1)
        self.eves = sorted({eve, *_earlier_selections(definitions)}.difference(days))

    def times(self, events):
        """On average `events` in two weeks. A shorter stretch has as many, so that they still meet."""
        return range(round(self.random.uniform(0, 2 * events * max(1, len(self.days) / 14))))

    def path(self, value, step=0.02):
        """A price for nearly every weekday. Now and then the prices stop for good."""
        random, days = self.random, self.weekdays
        for day in (*self.eves, *days[: random.randrange(len(days)) if random.random() < 0.08 else None]):
            value *= 1 + step * (2 * random.random() - 1)
            if random.random() < 0.95:
                yield day, round(value, 4)

    def ticks(self, kind, key, name, field, value):
        for _ in self.times(2):
            moment = datetime.combine(self.random.choice(self.days), time.min, UTC)
            moment += timedelta(seconds=self.random.randrange(86_400))
            price = round(value * self.random.uniform(0.95, 1.05), 4)
            yield {"type": kind, key: name, "time": moment.isoformat(), field: price}

    def futures(self):
        first = self.days[0].year * 12 + self.days[0].month - 1
        contracts = set()
        for each in (version for definition in self.definitions for version in definition.versions):
            months = (divmod(serial, 12) for serial in range(first, first + 8 + len(self.days) // 28))
            listed = [f"{each.root}{MONTH_CODES[m]}{year}" for year, m in months if MONTH_CODES[m] in each.months]
            contracts.update(listed[: 3 + len(self.days) // 28])
        self.names = sorted(contracts)
        for name in self.names:
            yield from (_fact("settlement", name, day, price=price) for day, price in self.path(120, 0.01))
        yield from self.ticks("trade", "instrument", self.names[0], "price", 120)
        for series in RATES:
            for day, percent in self.path(4):
                yield {"type": "rate", "series": series, "date": str(day), "percent": percent}

    def _share(self, name, day, currency):
        random = self.random
        sizes = {"market_cap": random.randint(1, 20) * 1e9, "adv": random.randint(1, 9) * 1e6}
        kind = {"industry": random.choice(INDUSTRIES), "in_parent": random.random() < 0.85}
        return _fact("equity", name, day, currency=currency, **sizes, **kind)

    def equity(self):
        random = self.random
        for name in self.names:
            currency, price = random.choice(["USD", "USD", "USD", "CAD", "GBP", "GBp"]), random.uniform(20, 200)
            if random.random() < 0.95:
                yield self._share(name, self.opening, currency)
            yield from (self._share(name, random.choice(self.days), currency) for _ in self.times(0.5))
            yield from (_fact("close", name, day, price=close) for day, close in self.path(price))
            yield from self.ticks("trade", "instrument", name, "price", price)
        for pair, rate in _PAIRS.items():
            for day, close in self.path(rate, 0.005):
                yield {"type": "fx_close", "pair": pair, "date": str(day), "rate": close}
        yield from self.ticks("fx", "pair", "USDCAD", "rate", _PAIRS["USDCAD"])
        for _ in self.times(4):
            dividend = {"amount": random.choice([0.5, 2]), **some(random, 0.2, currency=["EUR", "GBX"], id=["extra"])}
            dividend |= some(random, 0.3, special=[True])
            name, other = random.sample(self.names, 2)
            spun_off = {"new_instrument": random.choice([other, f"{name}.S", f"{name}.S"]), "ratio": 0.5}
            kind, fields = random.choice(
                [
                    *[("dividend", dividend)] * 3,
                    ("split", {"ratio": random.choice([0.5, 1.1, 3]), **some(random, 0.1, new_instrument=[other])}),
                    ("stock_distribution", random.choice([{"ratio": 0.05}, {"ratio": 0.05}, spun_off])),
                    ("spin_off", spun_off | some(random, 0.7, price=[0, 8, 8, 500])),
                    ("capital_increase", {"ratio": 0.25, "price": random.choice([10, 300])}),
                    (random.choice(["merger", "takeover", "delisting", "nationalisation", "insolvency"]), {}),
                ]
            )
            yield _fact(kind, name, ex_date := random.choice(self.days), **fields)
            if (new := fields.get("new_instrument", other)) != other:
                listed = ex_date + timedelta(random.choice([-2, 0, 0, 3]))
                yield from (_fact("close", new, day, price=close) for day, close in self.path(8) if day >= listed)
                if random.random() < 0.5:
                    yield self._share(new, listed, "USD")

    def _terms(self, name, day):
        random = self.random
        near = random.choice(self.days)
        terms = {
            "issuer": random.choice("PQR"),
            "sector": random.choice(["corporate", "corporate", "corporate", random.choice(SECTORS)]),
            "currency": "CAD",
            "coupon": random.randint(0, 80) / 10,
            "issue_date": "2015-03-10",
            "maturity": str(near + timedelta(round(365.25 * random.choice([2, 4, 4, 8, 20])))),
            "amount": random.randint(2, 9) * 1e8,
            "rating_sp": random.choice(["AA", "A", "A", "BBB-"]),
        }
        dates = [str(near), str(near + timedelta(700))]
        terms |= some(random, 0.3, day_count=_DAY_COUNTS, rating_moodys=["A2", "Ba1"], rating_dbrs=["BBB (low)"])
        terms |= some(random, 0.1, stripped=[2e7], central_bank=[1e7], series=["1A"], first_coupon=["2015-08-31"])
        terms |= some(random, 0.1, end_of_month=[True, False], canadian_underwriter=[True], reset_date=dates)
        return _fact("bond", name, day, **terms) | some(
            random,
            0.03,
            currency=["USD"],
            maturity=[None, str(near)],
            amount=[5e11],
            frequency=[1, 4, 12],
            next_call=dates,
            next_put=dates,
            coupon_type=["fix_to_float", "fix_to_variable", "floating", "step_up", "zero"],
            features=[[feature] for feature in FEATURES],
            canadian_market=[False],
            maple=[True],
            placement=["regs", "144a", "private"],
        )

    def bond(self):
        random = self.random
        for name in self.names:
            yield self._terms(name, self.opening)
            yield from (self._terms(name, random.choice(self.days)) for _ in self.times(0.5))
            measures = some(random, 0.5, **{"yield": [3.5, 4, 5], "duration": [2, 3, 9]})
            for day, bid in self.path(100, 0.01):
                yield _fact("evaluation", name, day, bid=bid, ask=bid + 0.25, **measures)
        for _ in self.times(3):
            fraction, other = random.choice([0.25, 0.95, 1]), random.choice(self.names)
            kind, fields = random.choice(
                [
                    (random.choice(["redemption", "conversion"]), {"price": 101}),
                    ("sinking", {"fraction": fraction, **some(random, 0.5, price=[99])}),
                    *((kind, {}) for kind in ("flat", "default", "missed_coupon", "payment_in_kind", "cure", "cure")),
                    ("exchange", {"new_instrument": other, "fraction": fraction, "mandatory": random.random() < 0.8}),
                    ("distressed_exchange", {"fraction": fraction}),
                    ("funge", {"new_instrument": other}),
                ]
            )
            yield _fact(kind, random.choice(self.names), random.choice(self.days), **fields)

    def committee(self):
        random = self.random
        for _ in self.times(2):
            definition, day, name = (random.choice(each) for each in (self.definitions, self.days, self.names))
            decision = {"index": definition.id, "date": str(day), **some(random, 0.3, by=["chair"], reason=["a rule"])}
            until = some(random, 0.85, until=[str(day + timedelta(n)) for n in (0, 1, 3)])
            kind = random.choice(["disruption", "holiday", "composition", "substitution", "exclusion", "inclusion"])
            if kind == "holiday":
                short = some(random, 0.4, closes_at=["13:00"])
                yield {"type": kind, "calendar": definition.calendar, "date": str(day), **short}
            elif kind == "disruption":
                yield {"type": kind, **decision, **until}
            elif kind in ("exclusion", "inclusion"):
                yield {"type": kind, "instrument": name, **decision, **until}
            for name in random.sample(self.names, random.randint(1, 2)):
                if kind == "composition":
                    yield {"type": kind, "instrument": name, "weight": random.choice([0.5, 1, 50]), **decision}
                elif kind == "substitution":
                    yield {"type": kind, "instrument": name, "new_instrument": random.choice(self.names), **decision}

    def renamed(self, messages):
        """Now and then an instrument takes a new name, one that another has given up, or another's in a swap."""
        random, free = self.random, [f"Z{self.names[0]}", f"A{self.names[-1]}"]
        for day in sorted(str(random.choice(self.days)) for _ in self.times(0.7)):
            old, other = random.sample(self.names, 2)
            renames = random.choice([{old: random.choice(free)}] * 6 + [{old: other, other: old}, {old: other}])
            free.append(old)
            # A sender may go on under the old name by mistake.
            messages = [_under(renames, day, each) if random.random() < 0.97 else each for each in messages]
            messages += [_fact("rename", name, day, new_instrument=new) for name, new in renames.items()]
        return messages


def _under(renames, day, message):
    if message.get("date", message.get("time")) < day:
        return message
    named = ("instrument", "new_instrument")
    renamed = message | {key: renames[message[key]] for key in named if message.get(key) in renames}
    return message if renamed.get("new_instrument", "") == renamed.get("instrument") else renamed


def _identity(message):
    keys = "type", "instrument", "pair", "series", "calendar", "index", "date", "time", "id", "special"
    return tuple(message.get(key) for key in keys if key != "series" or message["type"] == "rate")


def draw(random, methods=None, length=14, indices=2, instruments=4):
    """`indices` definitions for each of `methods`, or for one that is drawn, and `length` days of their market.

    The days begin late in a month, since rolls, monthly snapshots and most schedules turn on a month's end.
    """
    month = date(random.choice([2024, 2025]), random.choice([2, 5, 8, 11, 12]), 1)
    first = month + timedelta(random.randint(16, 23) if length >= 14 else random.randint(21, 25))
    days, definitions, messages = [first + timedelta(n) for n in range(length)], [], []
    for method in methods or [random.choice(["futures", "equity", "equity", "bond", "bond"])]:
        names = [f"{method[0].upper()}{number}" for number in range(instruments)]
        own = [catalog.validate(table) for table in draw_tables(random, method, days, names, indices)]
        market = _Market(random, days, names, own)
        messages += market.renamed([*getattr(market, method)(), *market.committee()])
        definitions += own
    return Drawn(days, definitions, list({_identity(message): message for message in messages}.values()))
