"""`calc` of many indices from one simulated CSV file beside a plain numpy script, each as a whole process."""

import json
import os
import subprocess
import sys
from datetime import date, timedelta
from itertools import count, islice
from pathlib import Path
from random import Random
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.rig import report

SHARES, MEMBERS, ROUNDS = 1_000, 100, 5
START = date(2005, 1, 3)


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def write_market(directory: Path, indices: int, days: int) -> None:
    """Every share has a close on every weekday, and pays four times a year."""
    random, names = Random(1), [f"S{n:04}" for n in range(SHARES)]
    prices = [random.uniform(20, 200) for _ in names]
    weekdays = (day for n in count() if (day := START + timedelta(n)).weekday() < 5)
    with (directory / "market.csv").open("w") as file:
        file.write("type,instrument,date,price,amount\n")
        for number, day in enumerate(map(str, islice(weekdays, days))):
            prices = [price * (0.9802 + 0.04 * random.random()) for price in prices]
            file.writelines(f"close,{name},{day},{price:.2f},\n" for name, price in zip(names, prices, strict=True))
            for n in range(number % 63, SHARES if number else 0, 63):
                file.write(f"dividend,{names[n]},{day},,{prices[n] / 200:.3f}\n")
    (directory / "definitions").mkdir()
    with (directory / "baskets.txt").open("w") as file:
        for index in (f"I{n:06}" for n in range(indices)):
            members = random.sample(names, MEMBERS)
            print(index, *members, file=file)
            (directory / "definitions" / f"{index}.toml").write_text(
                f'id = "{index}"\nname = "Simulated {index}"\nmethod = "equity"\ncurrency = "USD"\n'
                f'price_currency = "USD"\ncalendar = "WEEKDAYS"\nstart = {START}\ntimezone = "America/New_York"\n'
                'fixing = "17:00"\nreturns = "net"\nwithholding_tax = 0.15\n'
                f"[selection]\nuniverse = {json.dumps(members)}\n"
            )


# A process starts with its parent's peak of memory, so a small one in between does the measuring.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[2:], stdout=open(sys.argv[1], "w"), stderr=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
"""


def process_cost(output: Path, *command: object) -> Cost:
    """Idle BLAS threads would add to the script's time, and compiling the source anew to `calc`'s."""
    env = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "INDEXD_"))}
    arguments = [sys.executable, "-c", _MEASURE, *map(str, (output, *command))]
    return Cost(*map(float, subprocess.check_output(arguments, env=env | {"OPENBLAS_NUM_THREADS": "1"}).split()))


def _rounds(indices: int, days: int, rounds: int) -> tuple[list[Cost], list[Cost]]:
    """The two take turns. Their output must be the same, line for line."""
    with TemporaryDirectory() as name:
        directory = Path(name)
        write_market(directory, indices, days)
        market, ours, theirs = (directory / each for each in ("market.csv", "ours.csv", "theirs.csv"))
        calc = Path(sys.executable).with_name("indexd"), "calc", market, "--definitions", directory / "definitions"
        script = sys.executable, Path(__file__).parent / "peers" / "numpy_levels.py", market, directory / "baskets.txt"
        costs = [(process_cost(ours, *calc), process_cost(theirs, *script)) for _ in range(rounds)]
        with ours.open() as one, theirs.open() as other:
            differing = sum(left != right for left, right in zip(one, other, strict=True))
        if differing:  # the script rounds the binary value, so an exact tie may fall the other way
            report(f"levels of {indices * days:,} that differ from the script's", str(differing))
            assert differing <= indices * days / 1e6
        return [cost for cost, _ in costs], [cost for _, cost in costs]


def _middle(costs: list[Cost]) -> Cost:
    return Cost(*map(median, zip(*costs, strict=True)))


async def measure() -> None:
    _rounds(10, 10, 1)  # fills the caches of bytecode and files
    ours, theirs = _rounds(1_000, 500, ROUNDS)
    base, script = _middle(ours), _middle(theirs)
    ratios = [one.seconds / other.seconds for one, other in zip(ours, theirs, strict=True)]
    beside = f"numpy {script.seconds:.2f} s: {median(ratios):.1f} times it ({min(ratios):.1f} to {max(ratios):.1f})"
    report("calc of 1,000 indices over 500 days, CPU", f"{base.seconds:.2f} s", beside)
    report("the same, memory", f"{base.megabytes:,.0f} MB", f"numpy {script.megabytes:,.0f} MB")
    for indices, days in ((10_000, 500), (1_000, 5_000)):
        cost, script = map(_middle, _rounds(indices, days, 1))
        title = f"calc of {indices:,} indices over {days:,} days"
        beside = f"{cost.seconds / base.seconds:.1f} times the first; numpy {script.seconds:.1f} s"
        report(f"{title}, CPU", f"{cost.seconds:.1f} s", beside)
        beside = f"{cost.megabytes / base.megabytes:.1f} times the first; numpy {script.megabytes:,.0f} MB"
        report("the same, memory", f"{cost.megabytes:,.0f} MB", beside)
