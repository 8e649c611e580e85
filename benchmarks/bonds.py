"""Times the seven bond indices on simulated bonds: `python -m benchmarks.bonds [--bonds N ...]`.

Every timed day starts with cold caches, as it does in the daemon, where each new fact empties them. The
evaluations have no yield or duration, so all of those are solved for.
"""

import argparse
import random
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial
from statistics import median
from time import process_time
from typing import Any

from consumers.definitions import load_definitions
from indexcalc.bonds.coupons import Coupons
from indexcalc.bonds.yields import measures
from indexcalc.book import Book
from indexcalc.catalog import engine_for
from indexcalc.engine import Cursor, Engine
from indexcalc.messages.bond import Bond
from indexcalc.messages.codec import parse

INDICES = ["SOLHBB", "SOLHBBPR", "SOLHCB", "SOLHCBPR", "SOLHSB", "SOLHSBPR", "SOLBCCTF"]
START = date(2024, 6, 17)
TIMED = {
    date(2024, 6, 18): "close",
    date(2024, 6, 19): "close + selection",
    date(2024, 6, 28): "close + rebalance",
}


def simulated(count: int) -> Iterator[dict[str, Any]]:
    """Two corporate bonds for every government one, about six to an issuer, priced until the rebalance."""
    rng = random.Random(count)
    for n in range(count):
        name, corporate = f"CA{n:010}", n % 3 > 0
        yield {
            "type": "bond",
            "instrument": name,
            "date": START,
            "issuer": f"Company {rng.randrange(count // 9 + 1)}"
            if corporate
            else f"Government {rng.randrange(count // 50 + 1)}",
            "sector": "corporate" if corporate else "provincial",
            "currency": "CAD",
            "coupon": round(rng.uniform(1, 7), 3),
            "issue_date": START - timedelta(rng.randrange(30, 3000)),
            "maturity": START + timedelta(rng.randrange(400, rng.choice([2000, 4000, 11000]))),
            "amount": rng.randint(2, 20) * (1e8 if corporate else 5e8),
            "rating_sp": rng.choice(["AA", "A", "BBB"]),
        }
        bid = rng.uniform(90, 108)
        for day in (START + timedelta(offset) for offset in range((max(TIMED) - START).days + 1)):
            if day.weekday() < 5:
                bid += rng.gauss(0, 0.1)
                yield {"type": "evaluation", "instrument": name, "date": day, "bid": bid, "ask": bid + 0.1}


def seconds(work: Callable[[], object], repeats: int, prepare: Callable[[], object] = bool) -> float:
    """The median CPU time."""
    times = []
    for _ in range(repeats):
        prepare()
        started = process_time()
        work()
        times.append(process_time() - started)
    return median(times)


def close_all(book: Book, cursors: dict[Engine, Cursor[Any]]) -> dict[Engine, Cursor[Any]]:
    """One day of all seven, with their analytics and the snapshots that the daemon stores."""
    after = {engine: engine.step(book, cursor)[0] for engine, cursor in cursors.items()}
    for engine, cursor in after.items():
        engine.freeze(cursor)
    return after


def empty_caches(book: Book) -> None:
    """Any new fact does it."""
    number = len(book.all_series("rate"))
    book.add(parse({"type": "rate", "series": f"UNUSED{number}", "date": START, "percent": 1}))


def time_days(book: Book, repeats: int) -> tuple[dict[str, float], dict[Engine, Cursor[Any]]]:
    engines = map(engine_for, load_definitions(None, INDICES, START))
    cursors, times = {engine: engine.origin() for engine in engines}, {}
    while len(times) < len(TIMED):
        engine, cursor = next(iter(cursors.items()))
        if label := TIMED.get(engine.next_day(book, cursor)):
            times[label] = seconds(partial(close_all, book, cursors), repeats, partial(empty_caches, book))
        cursors = close_all(book, cursors)
    return times, cursors


def our_analytics(bonds: list[Bond]) -> list[float]:
    durations = []
    for terms in bonds:
        coupons = Coupons(terms)
        durations.append(measures(coupons, START, 100 + coupons.accrued(START), terms.maturity).duration)
    return durations


def quantlib_analytics(bonds: list[Bond]) -> list[float]:
    """The same work from the same terms: schedule, accrued interest, yield, duration and convexity."""
    import QuantLib as ql

    today, durations = ql.Date.from_date(START), []
    basis, price = ql.ActualActual(ql.ActualActual.ISMA), ql.BondPrice(100, ql.BondPrice.Clean)
    for terms in bonds:
        ends = map(ql.Date.from_date, (terms.issue_date, terms.maturity))
        schedule = ql.MakeSchedule(*ends, ql.Period(ql.Semiannual), backwards=True)
        bond = ql.FixedRateBond(0, 100, schedule, [terms.coupon / 100], basis)
        solved = ql.BondFunctions.bondYield(bond, price, basis, ql.Compounded, ql.Semiannual, today)
        rate = ql.InterestRate(solved, basis, ql.Compounded, ql.Semiannual)
        ql.BondFunctions.convexity(bond, rate, today)
        durations.append(ql.BondFunctions.duration(bond, rate, ql.Duration.Modified, today))
    return durations


def compare_with_quantlib(count: int, repeats: int) -> None:
    bonds = [parse(item | {"day_count": "ACT/ACT"}) for item in simulated(count) if item["type"] == "bond"]
    gap = max(abs(a - b) for a, b in zip(our_analytics(bonds), quantlib_analytics(bonds), strict=True))
    ours, theirs = (seconds(partial(work, bonds), repeats) for work in (our_analytics, quantlib_analytics))
    print(
        f"schedule, yield, duration and convexity of {count:,} bonds: indexd {ours:.3f} s, "
        f"QuantLib {theirs:.3f} s; durations differ by at most {gap:.1e}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bonds", type=int, nargs="+", default=[3_000, 30_000])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print(f"seven indices, simulated bonds, cold caches, median CPU seconds of {options.repeats} runs")
    first: dict[str, float] = {}
    for count in options.bonds:
        times, cursors = time_days(Book(map(parse, simulated(count))), options.repeats)
        first = first or times
        held = {engine.id: len(cursor.state.faces) for engine, cursor in cursors.items()}
        size = sum(len(engine.freeze(cursor)) for engine, cursor in cursors.items())
        print(
            f"{count:,} bonds: SOLHBB holds {held['SOLHBB']:,}, SOLBCCTF {held['SOLBCCTF']:,}; "
            f"the seven snapshots take {size / 1000:,.0f} kB"
        )
        for label, time in times.items():
            print(f"  {label:<18} {time:7.3f} s  x{time / first[label]:.1f}")
    compare_with_quantlib(options.bonds[0], options.repeats)


if __name__ == "__main__":
    main()
