"""Seeded markets full of awkward facts: a day depends on nothing but the facts dated up to it."""

import json
import random
from contextlib import suppress
from datetime import timedelta
from functools import cache

import pytest

from indexcalc.bonds.why import why
from indexcalc.book import Book
from indexcalc.changes import Changes
from indexcalc.errors import BadInput, Waiting
from indexcalc.messages.codec import parse, plain
from tests.indexcalc.bonds.support import SELECT, START, bond, disruption, fact
from tests.support import book_of, day, engine

INDICES = [*SELECT, "SOLBCCTF"]
DAYS = [str(day(START) + timedelta(n)) for n in range(63)]
END = day(DAYS[-1])
NAMES = [f"CA{n}" for n in range(12)]
VARIANTS = [
    {},
    {},
    {"reinvestment": "periodic", "settlement_days": 2},
    {"returns": "price", "schedule": {"day": "third monday", "day_is": "selection", "lag": 0}},
    {"selection": {"rules": "select", "min_years": 0, "min_corporate_amount": 0, "buffer": 5}},
    {"schedule": {"day": "first business day", "day_is": "adjustment", "lag": 30}},
]


def _terms(rng, name, when):
    near = rng.choice(DAYS)
    awkward = [
        {"amount": rng.choice([0, 1e-300, 1e18])},
        {"maturity": None},
        {"maturity": None, "first_coupon": near, "coupon": 0},
        {"maturity": near},
        {"next_call": near},
        {"issue_date": near},
        {"coupon_type": "zero", "frequency": 0},
        {"coupon": 100, "frequency": 12},
        {"currency": "USD"},
        {"first_coupon": near, "day_count": rng.choice(["ACT/360", "ACT/ACT"])},
        {"end_of_month": True, "maturity": rng.choice([near, "2030-02-28", None])},
    ]
    terms = {
        "issuer": rng.choice("XYZ"),
        "sector": rng.choice(["corporate", "corporate", "federal"]),
        "coupon": rng.randint(0, 9),
        "maturity": f"{rng.choice([2028, 2028, 2032, 2048])}{near[4:]}",
        "amount": rng.randint(1, 9) * 2e8,
    }
    return bond(name, when, **terms | (rng.choice(awkward) if rng.random() < 0.3 else {}))


def _event(rng):
    name, other, when = rng.choice(NAMES), rng.choice([*NAMES, "UNKNOWN"]), rng.choice(DAYS[1:])
    fraction, index = rng.choice([0, 0.5, 0.95, 1]), rng.choice([*INDICES, "SOLHBB", "SOLBCCTF"])
    return rng.choice(
        [
            _terms(rng, name, when),
            fact("bond", name, rng.choice([START, when]), cancelled=True),
            fact("evaluation", name, when, bid=1e-6, ask=rng.choice([1e-6, 1000])),
            fact("redemption", name, when, price=rng.choice([0, 101])),
            fact("sinking", name, when, fraction=fraction, id=rng.choice("12")),
            fact(rng.choice(["flat", "default", "missed_coupon", "payment_in_kind"]), name, when),
            fact("cure", name, when),
            fact("exchange", name, when, new_instrument=other, fraction=fraction, mandatory=True),
            fact("funge", name, when, new_instrument=other),
            fact("distressed_exchange", name, when, fraction=fraction),
            fact("split", name, when, ratio=2),
            fact(rng.choice(["inclusion", "exclusion"]), other, when, index=index),
            fact("composition", other, when, index=index, weight=fraction),
            fact("substitution", name, when, index=index, new_instrument=other),
            disruption(index, when, str(day(when) + timedelta(rng.choice([0, 3, 30])))),
        ]
    )


@cache
def market(seed):
    """One version of each fact, so that the order of arrival has nothing to decide."""
    rng = random.Random(seed)
    items = [_terms(rng, name, START) for name in NAMES]
    for name in NAMES:
        given = rng.choice([{}, {"yield": 0, "duration": 0}, {"yield": rng.uniform(-1, 6)}])
        for when in DAYS[: rng.choice([20, 63, 63, 63])]:
            bid = rng.uniform(95, 105)
            if rng.random() < 0.9:
                items.append(fact("evaluation", name, when, bid=bid, ask=bid + 0.2, **given))
    items += [_event(rng) for _ in range(rng.choice([5, 20, 50]))]
    return list({each.identity: each for each in map(parse, items)}.values())


@cache
def subject(seed):
    return engine(INDICES[seed % 7], START, **VARIANTS[seed % len(VARIANTS)])


def history(index, book, through=END, cursor=None):
    """Everything that is stored or published, by day."""
    days = {}
    try:
        for after, outcome in index.run(book, through, cursor):
            published = [outcome.level, outcome.details, outcome.notices, list(map(str, outcome.carried))]
            days[outcome.day] = index.freeze(after), json.dumps(published, allow_nan=False)
    except Waiting:
        pass
    return days


@pytest.mark.parametrize("seed", range(84))
def test_no_valid_input_raises(seed):
    book, index = Book(market(seed)), subject(seed)
    try:
        for cursor, outcome in index.run(book, END):
            assert index.thaw(index.freeze(cursor)) == cursor
            assert outcome.level is None or outcome.workings()
            if cursor.state and outcome.day.day % 7 == 0:
                for listing in (index.method.members, index.method.coming):
                    weights = [member.weight for member in listing(book, cursor.state, cursor.day)]
                    assert not weights or sum(weights) == pytest.approx(1)
    except Waiting as waiting:
        assert "first day" in str(waiting) or "impossible level" in str(waiting)
    try:
        assert "selected" in why(index, book, NAMES[seed % 12], day("2024-03-19"))[0]
    except BadInput as refusal:
        assert "Selection Day" in str(refusal)


@pytest.mark.parametrize("seed", range(14))
def test_order_of_arrival_later_facts_and_restarts_change_nothing(seed):
    rng, facts, index = random.Random(seed), market(seed), subject(seed)
    whole = history(index, Book(facts))
    assert history(index, Book(rng.sample(facts, len(facts)))) == whole
    for cut in rng.sample(sorted(whole), min(3, len(whole))):
        known = Book(each for each in facts if each.date <= cut)
        assert history(index, known, cut)[cut] == whole[cut]
        rest = history(index, Book(facts), cursor=index.thaw(whole[cut][0]))
        assert rest == {when: each for when, each in whole.items() if when > cut}


def untied(seed):
    """A market with several substitutions on one day, and none of the ties that the rules break by name."""
    rng, items = random.Random(seed), []
    for item in map(dict, map(plain, market(seed))):
        if "amount" in item:
            item |= {"amount": item["amount"] * rng.uniform(0.9, 1), "coupon": item["coupon"] * 0.9 + rng.random()}
        items.append(item | ({"duration": rng.uniform(3, 6)} if item["type"] == "evaluation" else {}))
    for index in (subject(seed).id, "SOLHBB"):
        for when in ("2024-02-06", rng.choice(DAYS)):
            swaps = zip(rng.sample(NAMES, 6), rng.choices(NAMES, k=6), strict=True)
            items += [fact("substitution", old, when, index=index, new_instrument=new) for old, new in swaps]
    return items


def respelled(item, names):
    return item | {key: names.get(item[key], item[key]) for key in ("instrument", "new_instrument") if key in item}


def results(index, items, original=lambda name, when: name):
    """Each day's unrounded level, status, holdings and kinds of notice, under the bonds' original names."""
    days = []
    with suppress(Waiting):
        for cursor, outcome in index.run(book_of(*items), END):
            faces = cursor.state.faces if cursor.state else {}
            held = {original(name, cursor.state.day): face for name, face in faces.items()}
            kinds = sorted(
                each.details.get("alert") or each.details.get("action", each.kind) for each in outcome.notices
            )
            days.append((cursor.level, outcome.status, outcome.details, held, kinds))
    return days


@pytest.mark.parametrize("seed", range(28))
def test_nothing_depends_on_how_bonds_are_spelled_or_sorted(seed):
    rng, items = random.Random(seed), untied(seed)
    names = {name: f"{rng.choice(['CA', 'US', 'ca ', 'é'])}{rng.random()}" for name in NAMES}
    back = {new: old for old, new in names.items()}
    found = results(subject(seed), [respelled(item, names) for item in items], lambda name, _: back[name])
    assert found == results(subject(seed), items)


@pytest.mark.parametrize("seed", range(42))
def test_renames_alter_nothing(seed):
    """On each of some days a few bonds take new names, each other's, or those that others have given up."""
    rng, items = random.Random(seed), untied(seed)
    called, renames = {DAYS[0]: dict(zip(NAMES, NAMES, strict=True))}, []
    for when in sorted({*rng.sample(DAYS[1:], 10), "2024-02-20", "2024-02-29"}):
        before, movers = called[max(called)], rng.sample(NAMES, 4)
        taken = {before[name] for name in NAMES if name not in movers}
        free = sorted({*NAMES, "N1", "N2"} - taken)
        called[when] = before | dict(zip(movers, rng.sample(free, 4), strict=True))
        renames += [fact("rename", before[name], when, new_instrument=called[when][name]) for name in movers]

    def names_on(when):
        return called[max(each for each in called if each <= str(when))]

    def original(name, when):
        return next(old for old, new in names_on(when).items() if new == name)

    def unannounced(days):
        return [(*each[:-1], [kind for kind in each[-1] if kind != "rename"]) for each in days]

    found = results(subject(seed), [*renames, *(respelled(item, names_on(item["date"])) for item in items)], original)
    assert unannounced(found) == results(subject(seed), items)


@pytest.mark.parametrize("seed", range(14))
def test_a_rerun_from_the_first_cause_equals_a_run_from_the_start(seed):
    rng, book, index = random.Random(seed), Book(market(seed)), subject(seed)
    stored = history(index, book)
    for _ in range(6):
        change = parse(_event(rng))
        book.add(change)
        if cause := index.first_cause(book, Changes([change]), END):
            stored = {when: each for when, each in stored.items() if when < cause[0]}
            stored |= history(index, book, cursor=index.thaw(stored[max(stored)][0]) if stored else None)
        assert stored == history(index, book)


@pytest.mark.parametrize(
    ("kind", "addressee", "reruns"),
    [
        ("exclusion", "SOLHSBPR", True),
        ("inclusion", "SOLHBB", True),
        ("exclusion", "SOLBCCTF", False),
        ("composition", "SOLHCBPR", True),
        ("substitution", "SOLHBBPR", True),
        ("composition", "SOLHSB", False),
        ("disruption", "SOLHCBPR", False),
    ],
)
def test_causes_include_what_is_addressed_to_siblings(kind, addressee, reruns):
    change = parse(fact(kind, "A", START, index=addressee, weight=1, new_instrument="B"))
    assert bool(engine("SOLHCB", START).first_cause(Book([change]), Changes([change]), END)) == reruns


@pytest.mark.parametrize("seed", range(4))
def test_siblings_get_together_what_each_gets_alone(seed):
    facts = [each for each in market(seed) if each.type != "disruption"]
    shared, indices = Book(facts), {name: engine(name, START) for name in SELECT}
    together = {name: history(index, shared) for name, index in indices.items()}
    assert together == {name: history(index, Book(facts)) for name, index in indices.items()}
    states = {name: [indices[name].thaw(each[0]).state for each in together[name].values()] for name in SELECT}
    for total, price in zip(SELECT[::2], SELECT[1::2], strict=True):
        assert [state.faces for state in states[total]] == [state.faces for state in states[price]]
    assert states["SOLHBB"]
    assert all(state.faces == state.universe.faces for state in states["SOLHBB"] if state.day == END)
