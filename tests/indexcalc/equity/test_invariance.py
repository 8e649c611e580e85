"""What must alter no level, over seeded markets with every kind of event."""

from random import Random

import pytest

from tests.equities import fx, share
from tests.indexcalc.equity.support import MONTHLY, Run, decided, event, july, prices, renamed

NAMES, LAST = list("ABCDE"), 9
seeded = pytest.mark.parametrize("seed", range(25))


def market(seed):
    """Messages, and the keys of an index on them. All prices are in pounds."""
    draw, messages = Random(seed), fx(july(1), *[1.2 + n / 100 for n in range(LAST)], pair="GBPUSD")
    for name in [*NAMES, "S"]:
        quotes = [draw.uniform(40, 60) if n == 0 or draw.random() > 0.25 else None for n in range(LAST)]
        messages += [share(name, currency="GBP", market_cap=draw.uniform(1e9, 9e9)), *prices(name, *quotes)]
    for _ in range(7):
        (name, other), when = draw.sample(NAMES, 2), draw.randint(2, LAST)
        choices = [
            event("dividend", name, when, amount=draw.random(), special=draw.random() < 0.5),
            event("split", name, when, ratio=draw.choice([0.5, 2])),
            event("capital_increase", name, when, ratio=0.2, price=draw.uniform(40, 60)),
            event("spin_off", name, when, new_instrument="S", ratio=0.1, price=draw.uniform(40, 60)),
            event(draw.choice(["takeover", "merger", "insolvency"]), name, when),
            decided("substitution", name, when, new_instrument=other),
            decided(draw.choice(["exclusion", "inclusion"]), name, when),
            {"type": "disruption", "index": "T", "date": july(when), "until": july(when)},
        ]
        messages.append(draw.choice(choices) | {"id": str(len(messages))})
    return messages, {
        "returns": draw.choice(["price", "gross"]),
        "rights": draw.choice(["always", "in_the_money"]),
        "spin_offs": draw.choice(["add", "adjust"]),
        "schedule": MONTHLY,
        "selection": {
            "universe": draw.choice([NAMES, None]),
            "top": 4,
            "rank_by": draw.choice(["price", "market_cap"]),
        },
        "weighting": {
            "scheme": draw.choice(["equal", "market_cap", "price"]),
            "priced_on": draw.choice(["adjustment_day", "selection_day"]),
        },
    }


def exact(messages, keys):
    run = Run(LAST, messages, **keys)
    return [cursor.level for cursor in run.cursors.values()], run.stale


def assert_same(messages, keys, seed):
    (levels, stale), (wanted, wanted_stale) = exact(messages, keys), exact(*market(seed))
    assert (levels, stale) == (pytest.approx(wanted, rel=1e-12), wanted_stale)


def respelled(message, names):
    return message | {key: names[message[key]] for key in ("instrument", "new_instrument") if message.get(key) in names}


@seeded
def test_a_rename_alters_no_level(seed):
    draw, (messages, keys) = Random(-seed), market(seed)
    names = [*NAMES, "S"]
    for when in sorted(draw.sample(range(2, LAST + 1), 3)):
        new = dict(zip(names, draw.sample([*"ABCDESXYZ"], len(names)), strict=True))  # swaps and reuse among them
        messages = [respelled(each, new) if each["date"] >= july(when) else each for each in messages]
        messages += [renamed(old, name, when) for old, name in new.items()]
        names = list(new.values())
    assert_same(messages, keys, seed)


@seeded
def test_a_change_of_price_unit_alters_no_level(seed):
    draw, (messages, keys) = Random(-seed), market(seed)
    for name in [*NAMES, "S"]:
        when = july(draw.randint(1, LAST))
        own = [each for each in messages if each.get("instrument") == name]
        for each in own:
            if each["date"] >= when:
                each.update({key: 100 * each[key] for key in ("price", "amount") if key in each})
        messages.append(own[0] | {"date": when, "currency": draw.choice(["GBp", "GBX"])})
    assert_same(messages, keys, seed)


@seeded
def test_spelling_and_order_alter_no_level(seed):
    draw, (messages, keys) = Random(-seed), market(seed)
    new = dict(zip([*NAMES, "S"], draw.sample(["z", "Ä", "0", "a b", "A.L", "_"], 6), strict=True))
    messages = [respelled(each, new) for each in draw.sample(messages, len(messages))]
    if keys["selection"]["universe"]:
        keys["selection"]["universe"] = [new[name] for name in NAMES]
    assert_same(messages, keys, seed)


@seeded
def test_a_split_or_a_spin_off_at_its_fair_price_alters_no_level_at_the_close_or_at_the_open(seed):
    draw, (_, keys) = Random(-seed), market(seed)
    messages, price = [share("A"), share("B", market_cap=5e9), *prices("A", 90), *prices("B", *[20] * LAST)], 90
    for when in range(2, LAST + 1):
        ratio, value = draw.uniform(0.2, 3), price * draw.uniform(0.01, 0.2)
        if draw.random() < 0.6:
            messages.append(event("spin_off", "A", when, new_instrument=f"S{when}", ratio=ratio, price=value))
            messages += prices(f"S{when}", *[value] * LAST, first=when + draw.randint(0, 2))
            price -= ratio * value
        if draw.random() < 0.6:
            messages.append(event("split", "A", when, ratio=ratio))
            price /= ratio
        messages += prices("A", price, first=when) if draw.random() < 0.6 else []
    run = Run(LAST, messages, **keys | {"selection": {"universe": ["A", "B"]}})
    assert set(run.levels) == {run.opening(when) for when in range(2, LAST + 1)} == {100}
