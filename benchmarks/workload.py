"""The simulated workload: many equity indices over one set of instruments in several currencies."""

import json
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from random import Random

CURRENCIES = ("USD", "EUR", "GBP", "JPY", "CAD")
RATES = {"EURUSD": 1.1, "GBPUSD": 1.3, "USDJPY": 150.0, "USDCAD": 1.4}
INDEX_CURRENCIES = ("USD", "EUR", "CAD")


@dataclass
class Workload:
    indices: int = 10_000
    members: int = 100
    instruments: int = 5_000
    history_days: int = 2

    def __post_init__(self) -> None:
        self.names = [f"S{n:04}" for n in range(self.instruments)]
        # A zone in which it is about noon, so that the wall clock is in the session whenever this runs.
        self.offset = 12 - datetime.now(UTC).hour
        self.today = self.local(datetime.now(UTC)).date()
        self.start = self.today - timedelta(self.history_days)

    def local(self, moment: datetime) -> datetime:
        return moment + timedelta(hours=self.offset)

    def baskets(self) -> list[list[int]]:
        random = Random(1)
        return [random.sample(range(self.instruments), self.members) for _ in range(self.indices)]

    def definition(
        self, index: str, names: list[str], currency: str, fixing: datetime, beat: int = 1, more: str = ""
    ) -> str:
        return (
            f'id = "{index}"\nname = "Simulated {index}"\nmethod = "equity"\ncurrency = "{currency}"\n{more}'
            f'calendar = "DAILY"\nstart = {self.start}\ntimezone = "Etc/GMT{-self.offset:+}"\n'
            f'fixing = "{self.local(fixing):%H:%M:%S}"\nreturns = "net"\nwithholding_tax = 0.15\n'
            "price_decimals = 6\ndivisor_decimals = 6\n"
            '[schedule]\nmonths = [3, 9]\nday = "second friday"\nday_is = "selection"\nlag = 5\n'
            f'[selection]\nuniverse = {json.dumps(names)}\n[ticks]\nopen = "01:00"\nbeat_seconds = {beat}\n'
        )

    def write_definitions(self, directory: Path, fixing: datetime, beat: int = 1) -> None:
        directory.mkdir(exist_ok=True)
        for n, basket in enumerate(self.baskets()):
            names = [self.names[each] for each in basket]
            text = self.definition(f"I{n:06}", names, INDEX_CURRENCIES[n % 3], fixing, beat)
            (directory / f"I{n:06}.toml").write_text(text)

    def reference(self, currencies: tuple[str, ...] = CURRENCIES) -> list[dict]:
        sizes = {"market_cap": 2e10, "adv": 1e8, "industry": "Simulated", "in_parent": True, "date": self.start}
        return [
            {"type": "equity", "instrument": name, "currency": currencies[n % len(currencies)], **sizes}
            for n, name in enumerate(self.names)
        ]

    def actions(self, day: date) -> list[dict]:
        """Each share pays four times a year."""
        paying = self.names[day.toordinal() % 63 :: 63]
        return [{"type": "dividend", "instrument": name, "date": day, "amount": 0.5} for name in paying]

    def closes(self, day: date, spread: float = 1.0) -> list[dict]:
        random = Random(day.toordinal())
        return [{"type": "fx_close", "pair": pair, "date": day, "rate": rate} for pair, rate in RATES.items()] + [
            {"type": "close", "instrument": name, "date": day, "price": round(100 + random.uniform(-spread, spread), 2)}
            for name in self.names
        ]

    def history(self) -> list[dict]:
        days = [self.start + timedelta(n) for n in range(self.history_days)]
        facts = [fact for day in days for fact in self.actions(day) + self.closes(day)]
        return self.reference() + facts + self.actions(self.today)

    def rates(self) -> list[dict]:
        return [{"type": "fx", "pair": pair, "time": datetime.now(UTC), "rate": rate} for pair, rate in RATES.items()]

    def trades(self, count: int, end: datetime, seconds: float) -> list[tuple[bytes, bytes]]:
        """Keys and values, each trade with a time of its own."""
        random, step = Random(count), timedelta(seconds=seconds / count)
        return [
            trade(random.choice(self.names), end - step * (count - n), 100 + random.randrange(-100, 100) / 100)
            for n in range(count)
        ]


def trade(name: str, moment: datetime, price: float) -> tuple[bytes, bytes]:
    value = f'{{"type":"trade","instrument":"{name}","time":"{moment.isoformat()}","price":{price:.2f}}}'
    return name.encode(), value.encode()
