"""A definition's life: changes from a date, its end, and its live date."""

from collections import Counter
from datetime import date
from random import Random

import pytest
import rtoml

from indexcalc import catalog
from indexcalc.bonds.why import why
from indexcalc.bulk import Task, close_all
from indexcalc.calendars import DAY
from indexcalc.errors import BadInput
from indexcalc.messages.codec import parse
from indexd.sources import book_of
from publishers.end_of_day import basket_files
from tests import support
from tests.equities import share
from tests.indexcalc.equity.support import MONTHLY, PLAIN, Run, event, july, prices, renamed
from tests.indexcalc.oracle import comparable, plain
from tests.simulation.markets import draw
from tests.support import day

A, B, C = prices("A", *[40] * 12), prices("B", *[10] * 12), prices("C", *[5] * 12)
WHOLE_LIFE = {"id", "method", "currency", "siblings", "start", "base_date", "base_level", "end", "live_date"}
WHOLE_LIFE |= {"isin", "ric", "ticker", "changes", "ticks"}


def change(number, **keys):
    return {"from": july(number), **keys}


def halt(first, last):
    return {"type": "disruption", "index": "T", "date": july(first), "until": july(last)}


def test_a_dividend_is_taxed_as_on_its_ex_date_in_closes_and_in_ticks():
    messages = [prices("A", 40, 36, 32, 32), event("dividend", "A", 2, amount=4), event("dividend", "A", 3, amount=4)]
    keys = {"returns": "net", "withholding_tax": 0, "changes": [change(3, withholding_tax=0.5)]}
    run = Run(4, *messages, selection={"universe": ["A"]}, **keys)
    assert (run.levels, run.opening(3)) == ([100, 100, 94.1176, 94.1176], 94.1176)  # 32 / (36 - 2)
    assert run.said.count("from 2024-07-03 the definition changes in withholding_tax") == 1
    assert Run(4, *messages, halt(2, 3), selection={"universe": ["A"]}, **keys).levels[-1] == 94.1176


@pytest.mark.parametrize(("first", "members"), [(3, {"A": 0.888889, "C": 0.111111}), (4, {"A": 0.5, "B": 0.5})])
def test_selection_and_weighting_wait_for_a_selection_day(first, members):
    new = change(first, selection={"universe": ["A", "C"]}, weighting={"scheme": "price"})
    run = Run(6, A, B, C, schedule=MONTHLY, changes=[new])
    assert (list(run.members(4)), run.members(5), set(run.levels)) == (["A", "B"], members, {100})
    assert run.reruns_for(C[-1]) and run.reruns_for(B[-1])


def test_without_a_schedule_a_new_universe_raises_an_alert():
    assert Run(3, A, B, C, changes=[change(2, selection={"universe": ["C"]})]).alerts == ["change_unused"]


def test_a_name_means_the_security_that_bore_it_when_its_rule_took_effect():
    messages = [B, prices("A", 40, *[7] * 5), prices("N", *[40] * 5, first=2), renamed("A", "N", 2)]
    for keys, members in (({"decimals": 2}, ["B", "N"]), ({"selection": {"universe": ["A", "B"]}}, ["A", "B"])):
        assert list(Run(5, *messages, schedule=MONTHLY, changes=[change(3, **keys)]).members(5)) == members


@pytest.mark.parametrize(
    ("old", "new", "days"),
    [
        (None, change(2, schedule=MONTHLY), [3, 5]),
        (MONTHLY, change(2, unset=["schedule"]), []),
        (MONTHLY, change(4, schedule={"day": "second monday"}), [3, 5, 8, 10]),
        (MONTHLY, change(3, schedule={"day": "second monday"}), [8, 10]),
        ({"day": "second monday", "day_is": "adjustment", "lag": 1}, change(6, schedule={"lag": 4}), [7, 8]),
    ],
)
def test_a_schedule_changes_without_losing_a_review(old, new, days):
    run = Run(12, A, B, schedule=old, changes=[new])
    kinds = ("selection", "rebalance")
    assert [n for n, each in run.outcomes.items() for notice in each.notices if notice.kind in kinds] == [1, *days]
    planned = run.engine.method.planned(run.book, day(july(1)), day(july(12)))
    assert [each.date.day for each in planned if each.event in kinds] == days


def test_the_calendar_the_decimals_and_the_unit_of_prices_change():
    new = change(5, calendar="NYSE", decimals=1, price_currency="GBp")
    keys = {"currency": "GBP", "price_currency": "GBP", "changes": [new]}
    run = Run(
        8,
        prices("A", 40, 40, 40, 40, None, None, None, 4400),
        prices("B", 10, 10, 10, 10, 1000),
        prices("B", 1000, first=8),
        **keys,
    )
    levels = {n: each.level for n, each in run.outcomes.items() if n >= 4}
    assert (levels, run.alerts) == ({4: "100.0000", 5: "100.0", 8: "105.0"}, [])


def test_a_close_from_ticks_is_that_of_the_fixing_in_force_on_its_day():
    times = [(1, "16:00", 40), (1, "17:00", 90), (2, "16:00", 10), (2, "17:00", 38)]
    trades = [
        {"type": "trade", "instrument": "A", "time": f"{july(n)}T{at}:00-04:00", "price": p} for n, at, p in times
    ]
    definition = catalog.validate(PLAIN | {"selection": {"universe": ["A"]}, "changes": [change(2, fixing="17:30")]})
    book = book_of([*map(parse, [*trades, event("dividend", "A", 2, amount=2)])], [definition])
    assert set(support.levels(catalog.engine_for(definition), book, july(2)).values()) == {"100.0000"}
    assert definition.fixing_time(day(july(2))) - definition.fixing_time(day(july(1))) == 25 * 3600


def test_a_new_scheme_drops_the_old_ones_keys_and_unset_drops_any():
    keys = {"weighting": {"scheme": "market_cap", "cap": 0.6}, "selection": {"top": 2}, "schedule": MONTHLY}
    new = change(2, weighting={"scheme": "equal"}, unset=["selection.top"])
    run = Run(5, A, B, C, share("A", market_cap=9e10), share("B"), share("C"), changes=[new], **keys)
    assert (run.members(4), run.members(5)) == ({"A": 0.6, "B": 0.4}, dict.fromkeys("ABC", 0.333333))


def test_the_last_day_and_the_back_test():
    run = Run(9, A, B, end=july(4), live_date=july(3))
    assert [each.details for each in run.outcomes.values()] == [{"back_test": True}] * 2 + [{}] * 2
    assert not run.reruns_for(A[4]) and len(list(run.engine.run(run.book, date.max))) == 4


def test_nothing_is_foreseen_beyond_the_last_day():
    run = Run(4, A, B, event("split", "A", 5, ratio=2), schedule=MONTHLY, end=july(4))
    files = {n: basket_files(run.engine.method, run.book, run.cursors[n].state, day(july(n))) for n in (3, 4)}
    assert (len(files[3]), list(files[4])) == (4, ["closing.csv", "actions.csv"])
    assert files[3]["actions.csv"].count(b"\n") == 1


def test_start_passes_over_the_changes_before_it():
    written = catalog.validate(PLAIN | {"changes": [change(2, decimals=1), change(5, decimals=3)]})
    stored = catalog.validate(written.starting(day(july(3))).model_dump(mode="json"))
    assert [(each.since, each.decimals) for each in stored.versions] == [(date.min, 1), (day(july(5)), 3)]


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"changes": [change(5, decimals=1), change(3, decimals=2)]}, "number 2: from: 2024-07-03 should be later"),
        ({"changes": [change(3, decimals=1), change(3, name="N")]}, "should be later than 2024-07-03"),
        ({"changes": [change(3, currency="EUR")]}, "currency: cannot change"),
        ({"changes": [change(3, method="bond")]}, "method: cannot change"),
        ({"changes": [change(3, unset=["base_level"])]}, "base_level: holds for the index's whole life"),
        ({"changes": [change(3, decimals=1, end=july(9))]}, "end: holds for"),
        ({"changes": [change(3, witholding_tax=0.3)]}, "number 1: witholding_tax: Extra inputs"),
        ({"changes": [change(3, withholding_tax=True)]}, "withholding_tax: should be a number"),
        ({"changes": [change(3, returns="net")]}, 'returns = "net" needs it'),
        ({"changes": [change(3, unset=["selection.tops"])]}, "there is no key 'selection.tops'"),
        ({"changes": [change(3, unset="schedule")]}, "should be a list"),
        ({"changes": [change(3, ticks={"open": "09:30"})]}, r"add or remove \[ticks\] itself"),
        ({"changes": [change(3)]}, "changes no key"),
        ({"changes": [{"decimals": 1}]}, "from: Field required"),
        ({"changes": [{"from": "soon", "decimals": 1}]}, "from: Input should be a date"),
        ({"changes": [{"from": "2014-07-03", "decimals": 1}]}, "2014-07-03 is before start"),
        ({"changes": change(3, decimals=1)}, r"changes: .*\[\[changes\]\]"),
        ({"end": "2024-06-30"}, "end: 2024-06-30 is before start"),
        ({"end": july(2), "base_date": july(3)}, "is before base_date"),
    ],
)
def test_refusals(keys, reason):
    with pytest.raises(BadInput, match=reason):
        catalog.from_toml(rtoml.dumps(PLAIN | keys))


def futures(index, start, through, *changes):
    """On constant prices, except that the March contract gains 10% on 21 February."""
    days = [day("2024-02-15") + DAY * n for n in range(20)]
    quotes = {"H": lambda when: 110 if when >= day("2024-02-21") else 100, "M": lambda when: 50}
    settled = [
        {"type": "settlement", "instrument": f"{root}{month}2024", "date": str(when), "price": quote(when)}
        for root in ("TY", "CGB")
        for month, quote in quotes.items()
        for when in days
    ]
    book = support.book_of(*settled, *({"type": "rate", "series": "SOFR", "date": str(d), "percent": 36} for d in days))
    return support.outcomes(support.engine(index, start, decimals=4, changes=changes), book, through)


def test_a_futures_index_gains_and_loses_its_interest_without_a_jump():
    changes = {"from": "2024-02-21", "interest": [{"series": "SOFR"}]}, {"from": "2024-02-23", "interest": []}
    found = futures("CIBCCATB", "2024-02-20", "2024-02-26", *changes)
    assert [each.level for each in found.values()] == ["100.0000", "110.1000", *["110.2101"] * 3]


@pytest.mark.parametrize(
    ("first", "rolls"),
    [("2024-02-22", ["02-28"]), ("2024-02-26", ["02-23", "02-26"]), ("2024-02-27", ["02-23", "02-26"])],
)
def test_a_roll_that_has_begun_ends_as_it_began(first, rolls):
    found = futures("CIBCCATB", "2024-02-20", "2024-03-04", {"from": first, "roll": {"starts_before": 2, "days": 1}})
    assert [when[5:] for when, each in found.items() for notice in each.notices if notice.kind == "roll"] == rolls


def bonds(*changes):
    """On constant prices. The large bond pays 3.65% and the small one nothing."""
    terms = {"type": "bond", "date": "2024-01-01", "sector": "corporate", "currency": "CAD", "rating_sp": "A"}
    terms |= {"issue_date": "2020-01-01", "maturity": "2034-01-01"}
    messages = [
        terms | {"instrument": "LARGE", "issuer": "L", "coupon": 3.65, "amount": 9e8},
        terms | {"instrument": "SMALL", "issuer": "S", "coupon": 0, "amount": 1e8},
    ]
    for name in ("LARGE", "SMALL"):
        messages += [event("evaluation", name, n, bid=99, ask=101) for n in range(1, 32)]
    engine, book = support.engine("SOLBCCTF", july(2), decimals=4, changes=changes), support.book_of(*messages)
    return engine, book, {outcome.day.day: (cursor, outcome) for cursor, outcome in engine.run(book, day(july(31)))}


@pytest.mark.parametrize(
    ("keys", "gain"),
    [
        ({"price": "ask"}, 0.01 / 101.08),
        ({"returns": "price"}, 0),
        ({"settlement_days": 1}, 0.01 / 100.09),
        ({"reinvestment": "direct"}, 0.01 / 100.08),
    ],
)
def test_a_bond_index_does_not_jump_when_it_is_valued_another_way(keys, gain):
    *_, days = bonds(change(10, **keys))
    assert days[10][0].level / days[9][0].level - 1 == pytest.approx(gain, abs=1e-12)


@pytest.mark.parametrize(("first", "members"), [(22, ["LARGE", "SMALL"]), (23, ["LARGE"])])
@pytest.mark.parametrize("rules", [{"min_amount": 0}, {"rules": "select", "corporate_cut": 1}])
def test_a_bond_selection_changes_on_a_selection_day(first, members, rules):
    engine, book, days = bonds(change(first, selection=rules))
    assert (list(days[30][0].state.faces), sorted(days[31][0].state.faces)) == (["LARGE"], members)
    assert ("is selected" in why(engine, book, "SMALL", day(july(22)))[0]) == ("SMALL" in members)


def _becoming(definition, other, first):
    """`definition`, which from a day on has all the keys of `other` that can change."""
    keys = other.model_dump(exclude=WHOLE_LIFE | ({"part"} if getattr(definition, "siblings", None) else set()))
    return catalog.validate(definition.model_dump() | {"changes": [{"from": first, **keys}]})


@pytest.mark.parametrize("method", ["futures", "equity", "bond"])
def test_no_change_reaches_an_earlier_day_and_one_to_the_same_values_alters_no_level(method):
    seen = Counter()
    for seed in range(25):
        random = Random(seed)
        days, (one, other), messages = draw(random, [method], indices=2)
        one = catalog.validate(one.model_dump() | {"changes": (), "base_date": None})
        first = random.choice([each for each in days if each > one.start])
        same, changed = _becoming(one, one, first), _becoming(one, other, first)
        book = book_of([parse(each) for each in messages if each["type"] != "rename"], [changed])
        (wanted, _), (kept, _), (found, error) = (
            plain(catalog.engine_for(each), book, days[-1]) for each in (one, same, changed)
        )
        assert [cursor.level for cursor, _ in kept] == [cursor.level for cursor, _ in wanted]
        before = [comparable([each for each in steps if each[0].day < first], None) for steps in (wanted, found)]
        assert before[0] == before[1]
        engine = catalog.engine_for(changed)
        [bulk] = close_all(book, [Task(engine, engine.origin(), days[-1])])
        assert comparable(bulk.steps, bulk.error) == comparable(found, error)
        seen["went on"] += error is None
    assert seen["went on"] > 15


@pytest.mark.parametrize(
    ("keys", "is_same"),
    [
        ({"changes": [change(6, decimals=1)]}, True),
        ({"changes": [change(5, decimals=1)]}, False),
        ({"changes": [change(3, name="New", alerts={"level_jump": 0.5})]}, True),
        ({"end": july(5)}, True),
        ({"end": july(4)}, False),
        ({"live_date": july(1)}, True),
        ({"live_date": july(2)}, False),
    ],
)
def test_what_the_closes_through_the_5th_depend_on(keys, is_same):
    old, new = (catalog.validate(PLAIN | each).rules(day(july(5))) for each in ({}, keys))
    assert (old == new) == is_same
