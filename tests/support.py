"""Small helpers for tests of the calculation."""

import csv
import os
from datetime import date
from functools import cache
from pathlib import Path

import pytest

from consumers.definitions import load_definitions
from consumers.files import Hints, read_messages
from indexcalc import catalog
from indexcalc.book import Book
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import parse

ROOT = Path(__file__).resolve().parent.parent
MARKET_DATA = Path(os.environ.get("MARKET_DATA", ROOT.parent / "shared" / "market-data"))
day = date.fromisoformat


def data(name):
    """A file of third-party market data, which the repository may not hold."""
    if not MARKET_DATA.is_dir():
        pytest.skip(f"no market data in {MARKET_DATA}; set MARKET_DATA to its folder")
    return MARKET_DATA / name


def rows(name):
    with data(name).open(newline="") as file:
        return list(csv.DictReader(file))


@cache
def messages(name):
    return list(read_messages(data(name), Hints(), pytest.fail))


def book_from(*names):
    return Book(message for name in names for message in messages(name) if isinstance(message, Fact))


def book_of(*items):
    """A book of messages given as dicts."""
    return Book(map(parse, items))


def engine(index, start=None, **changes):
    """The engine of a shipped index, with some keys of its definition changed."""
    [definition] = load_definitions(None, [index], start and day(start))
    return catalog.engine_for(catalog.validate(definition.model_dump() | changes))


def outcomes(engine, book, through):
    return {str(outcome.day): outcome for _, outcome in engine.run(book, day(through))}


def levels(engine, book, through):
    return {when: outcome.level for when, outcome in outcomes(engine, book, through).items() if outcome.level}


def expected_levels(name, index):
    return {row["date"]: row["level"] for row in rows(f"expected/{name}") if row["index"] == index}
