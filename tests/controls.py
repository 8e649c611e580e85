"""A simulated index of two shares, for tests of the operator's controls."""

from tests.equities import action, clock
from tests.support import day

DEFINITION = """\
id = "PAIR"
name = "Two simulated shares"
method = "equity"
currency = "USD"
price_currency = "USD"
returns = "gross"
calendar = "NYSE"
start = 2024-03-04
timezone = "America/New_York"
fixing = "16:30"

[selection]
universe = ["ALDER", "BIRCH"]
"""
HOLDING = DEFINITION + "\n[alerts]\nhold_move = 0.2\n"
DAYS = [f"2024-03-{each:02}" for each in range(4, 29) if day(f"2024-03-{each:02}").weekday() < 5]


def prices(when, alder=None, birch=None, **fields):
    named = {"ALDER": alder, "BIRCH": birch}
    return [action("close", name, when, price=price, **fields) for name, price in named.items() if price]


def evening(when):
    return clock(f"{when}T23:00:00Z")


def history(through=DAYS[-1]):
    """ALDER rises by one a day from 100, and BIRCH stays at 50."""
    days = [each for each in DAYS if each <= through]
    return [*(close for n, when in enumerate(days) for close in prices(when, 100 + n, 50)), evening(through)]


def write_definition(directory, text=DEFINITION, name="pair"):
    directory.mkdir(exist_ok=True)
    (directory / f"{name}.toml").write_text(text)
    return directory
