"""Closing in bulk, beside the plain day-by-day engine, on simulated markets."""

import os
from collections import Counter
from contextlib import suppress
from datetime import date, timedelta
from random import Random

import pytest

from indexcalc import catalog
from indexcalc.book import Book, MissingPeriod
from indexcalc.bulk import Task, close_all, close_in_turns
from indexcalc.equity.method import DivisorEquity
from indexcalc.errors import Waiting
from indexcalc.messages.codec import parse
from indexd.sources import book_of
from tests.indexcalc.oracle import comparable, plain
from tests.simulation.markets import draw

_CARELESS = {"price_jump": 1e9, "level_jump": 1e9, "dividend_share": 9}
MORE = int(os.environ.get("ORACLE_TIMES", 1))


@pytest.fixture(autouse=True)
def failures(monkeypatch):
    """Indices that fail together go on one by one, which would hide a fault from a comparison of results."""
    together, errors = DivisorEquity.together, []

    def watched(*arguments):
        try:
            return together(*arguments)
        except Exception as error:
            errors.append(error)
            raise

    monkeypatch.setattr(DivisorEquity, "together", watched)
    yield errors
    assert [error for error in errors if not isinstance(error, MissingPeriod)] == []


def _as_tick(random, message):
    if message["type"] not in ("close", "fx_close"):
        return message
    time = f"{message['date']}T{random.choice(['14:00', '19:58', '20:58'])}:00Z"
    return message | {"type": "trade" if message["type"] == "close" else "fx", "time": time}


def calm(random):
    """Many indices that are much alike, over months with many dividends and few other events."""
    days, definitions, messages = draw(random, ["equity"], random.choice([30, 110]), indices=3, instruments=8)
    usual = ("close", "fx_close", "equity")
    messages = [each for each in messages if each["type"] in usual or random.random() < 0.25]
    names = sorted({each["instrument"] for each in messages if each["type"] == "close"})
    for _ in range(len(days)):
        day, name = random.choice(days), random.choice(names)
        about = {"instrument": name, "date": str(day)}
        amount = random.choice([0, 0.25, 0.25, 0.37, 1.13, 1.13, 30])
        messages.append({"type": "dividend", **about, "amount": amount, "special": random.random() < 0.1})
        if day.weekday() >= 5 and random.random() < 0.1:
            messages.append({"type": "close", **about, "price": random.uniform(20, 200)})
    unsent = random.choice([0, 0, 0.05, 0.9])
    messages = [_as_tick(random, each) if random.random() < unsent else each for each in messages]
    for number, like in enumerate(definitions * 2):
        table = like.model_dump(exclude_unset=True) | {"id": f"LIKE{number}", "base_level": random.choice([1, 1e4])}
        table["selection"] = table["selection"] | {"universe": random.sample(names, random.randint(3, len(names)))}
        returns = {"returns": random.choice(["price", "gross", "net"]), "withholding_tax": random.random()}
        definitions.append(catalog.validate(table | returns | {"wait_for_closes": random.random() < 0.5}))
    return days, definitions, messages


def prepared(drawn):
    """The last day, the engines, and a maker of books, so that no two calculations share any work."""
    days, definitions, messages = drawn
    facts = [parse(message) for message in messages]
    return days[-1], [catalog.engine_for(each) for each in definitions], lambda: book_of(facts, definitions)


def compare(drawn):
    """Returns how many days were closed in all, and how many of them one by one."""
    (last, engines, new_book), counts = prepared(drawn), Counter()
    book = new_book()
    for stretch in close_all(new_book(), [Task(engine, engine.origin(), last) for engine in engines]):
        steps, error = plain(stretch.engine, book, last)
        assert comparable(stretch.steps, stretch.error) == comparable(steps, error)
        assert stretch.cursor == (steps[-1][0] if steps else stretch.engine.origin())
        outcomes, made = [outcome for _, outcome in steps if outcome], list(stretch.outcomes())
        assert [each.notices for each in made] == [each.notices for each in outcomes]
        assert [each.workings() for each in made[::7]] == [each.workings() for each in outcomes[::7]]
        closes = [(each.day, each.level, each.status) for each in outcomes if each.level]
        assert list(stretch.closes()) == closes
        assert all(stretch.cursor_on(outcome.day) == cursor for cursor, outcome in steps if outcome)
        alerting = {each.day for each in outcomes if any(notice.kind == "alert" for notice in each.notices)}
        assert alerting <= {each.day for each in stretch.eventful()}
        counts.update(days=len(outcomes), stepped=len(list(stretch.eventful())))
    return counts


@pytest.mark.parametrize("seed", range(MORE))
def test_bulk_equals_the_plain_engine_on_drawn_markets(seed):
    counts = Counter()
    for number in range(80):
        methods = ["equity"] if number % 10 else ["equity", "futures", "bond"]
        counts += compare(draw(Random(f"{seed} {number}"), methods, length=21, indices=3))
    assert counts["stepped"] < 0.85 * counts["days"], "too few days closed together for this test to show much"


@pytest.mark.parametrize("seed", range(MORE))
def test_bulk_equals_the_plain_engine_over_months_of_dividends(seed):
    counts = sum((compare(calm(Random(f"{seed} {number}"))) for number in range(14)), Counter())
    assert counts["stepped"] < 0.7 * counts["days"], "too few days closed together for this test to show much"


@pytest.mark.parametrize("seed", range(5 * MORE))
def test_a_level_does_not_depend_on_which_indices_days_or_months_are_at_hand(seed):
    random = Random(seed)
    last, engines, new_book = prepared(calm(random))
    whole = close_all(new_book(), [Task(engine, engine.origin(), last) for engine in engines])
    source = new_book()
    book = Book(summary=source.summary())
    cursors, steps, errors = {engine: engine.origin() for engine in engines}, {engine: [] for engine in engines}, {}
    while cursors:
        chosen = random.sample(list(cursors), random.randint(1, len(cursors)))
        ahead = random.choice([1, 3, 10, 100])
        tasks = [Task(each, cursors[each], min(cursors[each].day + timedelta(ahead), last)) for each in chosen]
        if random.random() < 0.2:
            book.hold((date.max, date.min))
        while True:
            try:
                stretches = close_all(book, tasks)
                break
            except MissingPeriod as missing:
                book.load(missing.period, source.pack(missing.period))
        for stretch in stretches:
            engine = stretch.engine
            steps[engine] += stretch.steps
            cursors[engine], errors[engine] = stretch.cursor, stretch.error
            if stretch.error or stretch.through == last:
                del cursors[engine]
    for stretch in whole:
        assert comparable(steps[stretch.engine], errors[stretch.engine]) == comparable(stretch.steps, stretch.error)


@pytest.mark.parametrize("seed", range(3 * MORE))
def test_one_index_runs_to_a_day_as_the_plain_engine_does(seed):
    last, engines, new_book = prepared(calm(Random(seed)))
    source = new_book()
    for engine in engines[:4]:
        steps, _ = plain(engine, source, last)
        through = last - timedelta(Random(seed).randrange(30))
        expected = [(cursor, outcome) for cursor, outcome in steps if outcome and outcome.day <= through]
        windowed = Book(summary=source.summary(), source=source.pack)
        for run in (engine.run(new_book(), through), engine.run(windowed, through)):
            found = []
            with suppress(Waiting):
                found += run
            assert comparable(found, None) == comparable(expected, None)


@pytest.mark.parametrize("seed", range(4 * MORE))
def test_a_long_history_comes_in_turns_that_never_go_back(seed):
    last, engines, new_book = prepared(calm(Random(seed)))
    book, closes, final = new_book(), {engine: [] for engine in engines}, date.min
    for reached, stretches in close_in_turns(new_book(), [Task(each, each.origin(), last) for each in engines]):
        for stretch in stretches:
            assert all(day > final for day, _, _ in stretch.closes())
            closes[stretch.engine] += stretch.closes()
        final = reached if any(closes.values()) else final
    for engine in engines:
        outcomes = [outcome for _, outcome in plain(engine, book, last)[0] if outcome and outcome.level]
        assert closes[engine] == [(each.day, each.level, each.status) for each in outcomes]


def written_out(closes, others=(), **baskets):
    """A market of the given closes from 1 July 2024 on, and for each keyword an index with those keys."""
    days = [date(2024, 7, 1) + timedelta(n) for n in range(max(map(len, closes.values())))]
    messages = [
        {"type": "close", "instrument": name, "date": day, "price": price}
        for name, prices in closes.items()
        for day, price in zip(days, prices, strict=False)
        if price
    ]
    messages += [{"type": kind, "instrument": name, "date": days[n], **more} for kind, name, n, more in others]
    usual = {"method": "equity", "currency": "USD", "price_currency": "USD", "returns": "gross", "start": days[0]}
    usual |= {"calendar": "DAILY", "timezone": "UTC", "fixing": "17:00", "selection": {"universe": list(closes)}}
    return days, [catalog.validate(usual | {"id": id, "name": id} | keys) for id, keys in baskets.items()], messages


def test_an_index_that_overflows_does_not_stop_those_beside_it(failures):
    drawn = written_out({"A": [1, 1.1, 1.2, 1.2], "B": [1, 1.1, 1.2, 1.2]}, HUGE={"base_level": 1.6e308}, SOUND={})
    last, engines, new_book = prepared(drawn)
    huge, sound = close_all(new_book(), [Task(engine, engine.origin(), last) for engine in engines])
    assert isinstance(huge.error, OverflowError) and huge.cursor.day == date(2024, 7, 2)
    assert [level for _, level, _ in sound.closes()] == ["100.00", "110.00", "120.00", "120.00"]
    assert failures
    failures.clear()


@pytest.mark.parametrize(
    ("closes", "actions", "keys"),
    [
        # A dividend is large beside the price of its eve, though not beside that of its day.
        (
            {"A": [10, 10, 11, 11]},
            [("dividend", "A", 2, {"amount": 1.6})],
            {"alerts": {"price_jump": 9, "level_jump": 9}},
        ),
        # All of the index is paid out, or so much that its divisor is rounded to nothing.
        ({"A": [10, 10, 1, 1]}, [("dividend", "A", 2, {"amount": 12})], {"alerts": _CARELESS}),
        (
            {"A": [10, 10, 1, 1]},
            [("dividend", "A", 2, {"amount": 9.9999})],
            {"alerts": _CARELESS, "divisor_decimals": 4},
        ),
        # Exact ties in a level, and in a price.
        ({"A": [80, 80.1, 80.3, 80.5], "B": [1, 1, 1, 1]}, [], {"decimals": 3}),
        ({"A": [1.005, 1.015, 1.025, 1.035]}, [], {"price_decimals": 2}),
        # A price is rounded to nothing, and one member is too small to show in the sum.
        ({"A": [1, 0.04, 0.04, 1], "B": [1, 1, 1, 1]}, [], {"price_decimals": 1, "alerts": _CARELESS}),
        ({"A": [1e12, 1e-6, 1e-6, 2e-6], "B": [1, 1.1, 1.2, 1.3]}, [], {"alerts": _CARELESS}),
        # A dividend falls on a day without a close, and on the day after one.
        ({"A": [9, 9, 0, 0, 8], "B": [1] * 5}, [("dividend", "A", n, {"amount": n / 9}) for n in (2, 4)], {}),
    ],
)
def test_edges_that_are_seldom_drawn(closes, actions, keys):
    assert compare(written_out(closes, actions, EDGE=keys))["days"] >= 2


def test_a_sessions_shared_baskets_are_those_that_each_index_would_make_alone(monkeypatch):
    def baskets(engine, book, cursors):
        for cursor in cursors:
            try:
                basket = engine.method.basket(book, cursor.state, engine.next_day(book, cursor))
            except Waiting as reason:
                yield str(reason)
            else:
                seen[type(basket.lines).__name__, bool(basket.notices)] += 1
                yield basket._replace(lines=list(basket.lines), units=list(basket.units))

    seen = Counter()
    for seed in range(2 * MORE):
        last, engines, new_book = prepared(calm(Random(seed)))
        shared, alone = new_book(), new_book()
        for engine in engines:
            cursors = []
            with suppress(Waiting):
                cursors += (cursor for cursor, _ in engine.run(alone, last) if cursor.state)
            cursors = [cursor for cursor in cursors if engine.next_day(alone, cursor) <= last]
            found = list(baskets(engine, shared, cursors))
            with monkeypatch.context() as patch:
                patch.setattr("indexcalc.equity.opening.Opening.basket", lambda *_: None)
                assert found == list(baskets(engine, alone, cursors)), seed
    assert min(seen["SharedLines", True], seen["SharedLines", False]) > 20


def test_a_member_whose_name_is_given_away_keeps_its_currency():
    share = {"currency": "CAD", "market_cap": 1, "adv": 1, "industry": "Banks", "in_parent": True}
    actions = [("equity", "B", 0, share), ("rename", "C", 2, {"new_instrument": "B"})]
    days, definitions, messages = written_out({"A": [1] * 6, "B": [1] * 2}, actions, EDGE={})
    messages += [{"type": "fx", "pair": "USDCAD", "time": f"{day}T16:59:00Z", "rate": 1.3} for day in days]
    assert compare((days, definitions, messages))["stepped"] == 2
