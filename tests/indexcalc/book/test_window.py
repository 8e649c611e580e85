"""The book beside a plain list of facts, while its periods come and go."""

from dataclasses import fields
from datetime import date, timedelta
from random import Random

import pytest

from indexcalc.book import Book, MissingPeriod, first_day, period_name, period_of
from indexcalc.book.sheet import PRICES
from indexcalc.messages.codec import MODELS, Cancellation, encode, parse

FIRST = date(2023, 10, 25)
DAYS = [FIRST + timedelta(days) for days in (0, 6, 7, 20, 36, 67, 68, 127, 128, 200, 400)]
TIMES = [None, None, "2024-01-05T10:00:00Z", "2024-01-05T05:00:00.000001-05:00", "2024-02-01T00:00:00+05:30"]
SUBJECTS = {
    "close": lambda name: {"instrument": name},
    "last_trade": lambda name: {"instrument": name, "fixing": "noon"},
    "evaluation": lambda name: {"instrument": name},
    "fx_close": lambda name: {"pair": f"USD{name * 3}"},
    "rate": lambda name: {"series": name},
    "equity": lambda name: {"instrument": name},
    "dividend": lambda name: {"instrument": name},
    "split": lambda name: {"instrument": name},
}


def drawn_fact(random):
    kind, number = random.choice(list(SUBJECTS)), random.randint(1, 3)
    message = {"type": kind, "date": random.choice(DAYS), **SUBJECTS[kind](random.choice("AB"))}
    message |= {"id": random.choice([None, None, None, "x", "y"]), "as_of": random.choice(TIMES)}
    message |= dict.fromkeys(("price", "bid", "ask", "rate", "amount", "ratio", "market_cap", "adv"), number)
    message |= {"percent": number - 2, "yield": random.choice([None, 0, 4]), "currency": "USD", "industry": "Banks"}
    message |= {"time": random.choice(TIMES)} if kind == "last_trade" else {}
    return parse(message | {"in_parent": True, "cancelled": random.random() < 0.25})


class Plain:
    def __init__(self):
        self.versions = {}

    def add(self, fact):
        held = self.versions.get(fact.identity)
        if held is not None and (held == fact or held.rank > fact.rank):
            return False
        self.versions[fact.identity] = fact
        return True

    def standing(self, keep):
        return [fact for fact in self.versions.values() if not isinstance(fact, Cancellation) and keep(fact)]

    def latest(self, like, day):
        facts = self.standing(lambda fact: fact.identity[:2] == like.identity[:2] and fact.date <= day)
        return max(facts, key=lambda fact: (fact.date, fact.rank, fact.id or ""), default=None)

    def actions(self, after, through):
        facts = self.standing(lambda fact: fact.type in ("dividend", "split") and after < fact.date <= through)
        return sorted(facts, key=lambda fact: (fact.date, fact.label))


def save(book, periods):
    periods |= {period: book.pack(period) for period in book.changed}
    book.changed.clear()


@pytest.mark.parametrize("seed", range(10))
def test_answers_do_not_depend_on_what_is_in_memory(seed):
    random, plain, book, periods = Random(seed), Plain(), Book(), {}

    def ask(question, *arguments):
        while True:
            try:
                return question(*arguments)
            except MissingPeriod as missing:
                book.load(missing.period, periods[missing.period])

    for _ in range(250):
        fact = drawn_fact(random)
        assert ask(book.add, fact) == plain.add(fact)
        if random.random() < 0.2:
            save(book, periods)
            if random.random() < 0.3:
                book = Book(summary=book.summary())
        if random.random() < 0.3:
            stretches = [sorted(random.sample(DAYS, 2)) for _ in range(random.randint(0, 2))]
            for period in book.hold(*stretches):
                if random.random() < 0.8:
                    book.load(period, periods[period])
        for like in (fact, drawn_fact(random)):
            day = like.date + timedelta(random.choice([-1, 0, 0, 3]))
            series, latest = book.series(like.type, like.subject), plain.latest(like, day)
            found = ask(series.latest, day)
            assert (found and encode(found)) == (latest and encode(latest))
            assert ask(series.on, day) == (latest if latest and latest.date == day else None)
            assert ask(book.version, like) == plain.versions.get(like.identity)
        after, through = sorted(random.sample(DAYS, 2))
        actions = plain.actions(after, through)
        assert ask(lambda *days, book=book: list(book.actions_between(*days)), after, through) == actions
        assert ask(book.actions_of, "A", after, through) == [each for each in actions if each.instrument == "A"]
        closes = plain.standing(lambda fact: fact.type == "close")
        assert ask(book.last_date, ["close"]) == max((close.date for close in closes), default=None)


def close(name, day, price):
    return parse({"type": "close", "instrument": name, "date": day, "price": price})


@pytest.fixture
def ten_years():
    months = range(period_of(date(2015, 1, 1)), period_of(date(2025, 1, 1)))
    book, periods = Book(close("LIVE", first_day(month), month) for month in months), {}
    book.add(close("GONE", "2016-03-09", 7))
    save(book, periods)
    return book, periods


def test_a_restart_reads_the_window_and_knows_the_last_prices_before_it(ten_years):
    book, periods = ten_years
    window = date(2024, 11, 15), date.max
    assert book.hold(window) == []
    book = Book(summary=book.summary())
    wanted = book.hold(window)
    assert list(map(period_name, wanted)) == ["2024-11", "2024-12"]
    for period in wanted:
        book.load(period, periods[period])
    assert book.series("close", "GONE").latest(date(2024, 12, 31)) == close("GONE", "2016-03-09", 7)
    with pytest.raises(MissingPeriod, match="2020-05"):
        book.series("close", "LIVE").latest(date(2020, 5, 20))


def test_a_period_wanted_only_for_a_last_price_does_not_stay(ten_years):
    book, periods = ten_years
    book = Book(summary=book.summary())
    for period in book.hold((date(2020, 5, 1), date(2020, 5, 31))):
        book.load(period, periods[period])
    assert list(map(period_name, book.loaded)) == ["2020-05"]
    assert book.series("close", "GONE").latest(date(2020, 5, 20)).price == 7


def test_a_changed_period_stays_until_it_is_stored(ten_years):
    book, periods = ten_years
    book = Book(summary=book.summary(), source=periods.__getitem__)
    correction = close("GONE", "2016-03-09", 8)
    assert book.missing_for([correction]) == [period_of(correction.date)]
    book.add(correction)
    book.hold()
    assert book.loaded == sorted(book.changed) == [period_of(correction.date)]
    save(book, periods)
    book.hold()
    assert book.loaded == []
    assert book.version(correction) == correction


@pytest.mark.parametrize("kind", PRICES)
def test_every_field_of_a_price_has_a_column_or_keeps_it_an_object(kind):
    columns = {"type", "date", "as_of", *PRICES[kind].subject, *PRICES[kind].numbers}
    assert {field.name for field in fields(MODELS[kind])} - {"id", "by", "reason", "time"} == columns
