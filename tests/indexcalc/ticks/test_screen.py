"""The tick screen and cancelled trades, as `calc` applies them and tick by tick."""

from datetime import UTC, datetime
from math import inf, isnan
from random import Random

import pytest

from daemon.intake.live_prices import LivePrices
from daemon.settings import load_settings
from indexcalc import catalog
from indexcalc.errors import BadInput
from indexcalc.messages.codec import parse
from indexcalc.tick_closes import Cut
from indexcalc.ticks.arrays import SlotNames, Ticks
from indexcalc.ticks.closes import take_closes
from indexcalc.ticks.screen import TickScreen
from indexd.sources import book_of as book_with_ticks
from tests.equities import fx, share, trade
from tests.indexcalc.equity.support import PLAIN, event, july, prices, renamed
from tests.support import book_of, day

INDEX = catalog.validate(PLAIN)
CUT = Cut.of(INDEX).name


def at(minute, number=2):
    return f"{july(number)}T15:{minute:02}:00-04:00"


def trades(*values, name="A", number=2):
    return [trade(name, at(minute, number), price) for minute, price in enumerate(values)]


def cancelled(message):
    return message | {"cancelled": True}


def last(messages, name="A", number=2, kind="last_trade", factor=3, definitions=(INDEX,), warn=lambda text: None):
    book = book_with_ticks(list(map(parse, messages)), definitions, factor, warn)
    close = book.series(kind, (name, CUT)).on(day(july(number)))
    return close and close.price


@pytest.mark.parametrize(
    ("ticks", "close"),
    [
        ((5000,), None),
        ((51, 5100), 51),
        ((51, 0.51, 52), 52),
        ((150,), 150),
        ((150.01,), None),
        ((140, 400), 400),
        ((10, 10.1), None),
        ((10, 10.1, 9.9), 9.9),
        ((10, 10.1, 9.9, 50), 9.9),
        ((10, 10.1, 50, 9.9), 50),
        ((5000, 0.5, 5000), None),
        ((5000, 10, 10, 11), 11),
        ((200, 500, 1000), None),
    ],
)
def test_a_wild_tick_is_set_aside_until_the_third_in_a_row_that_agree(ticks, close):
    assert last(prices("A", 50) + trades(*ticks)) == close


def test_a_repeat_is_not_the_next_in_a_row_and_each_is_reported_once():
    said = []
    assert last(prices("A", 50) + trades(51, 5100) * 3, warn=said.append) == 51
    assert said == ["A: set aside: 5100 at 2024-07-02T19:01:00+00:00 is too far from the last good price, 51"]


def test_the_factor_is_a_setting():
    assert [last(prices("A", 50) + trades(51, 5100), factor=each) for each in (0, 1.01, 200)] == [5100, None, 5100]
    with pytest.raises(BadInput, match="max_tick_factor: should be more than 1"):
        load_settings(max_tick_factor=0.5)


@pytest.mark.parametrize(
    "actions",
    [
        [event("split", "A", 2, ratio=10)],
        [event("stock_distribution", "A", 2, ratio=9)],
        [event("dividend", "A", 2, amount=45)],
        [event("capital_increase", "A", 2, ratio=49, price=4)],
        [event("spin_off", "A", 2, new_instrument="N", ratio=1, price=45)],
        [event("split", "A", 2, ratio=10), event("dividend", "A", 2, amount=1, currency="EUR")],
        [share("A", july(1), currency="GBp"), share("A", july(2), currency="GBP"), event("split", "A", 2, ratio=0.1)],
    ],
    ids=lambda actions: "+".join(each["type"] for each in actions),
)
@pytest.mark.parametrize("eve", [prices("A", 50), trades(50, number=1)], ids=["close", "trade"])
def test_the_last_good_price_is_taken_after_its_actions(actions, eve):
    assert (last([*eve, *actions, *trades(5)]), last([*eve, *actions, *trades(50)])) == (5, None)


def test_an_action_counts_from_midnight_in_the_market_of_the_index_that_names_the_share():
    tokyo = catalog.validate(PLAIN | {"id": "J", "timezone": "Asia/Tokyo", "selection": {"universe": ["J"]}})
    messages = [*prices("A", 50), event("split", "A", 3, ratio=10), *trades(5)]
    assert last(messages) is last(messages, definitions=[INDEX, tokyo]) is None


def test_a_price_follows_its_security_through_a_rename_and_a_new_share_begins_at_its_announced_price():
    for eve in (prices("A", 50) + prices("N", 5000), trades(50, number=1) + trades(5000, name="N", number=1)):
        assert last([*eve, renamed("A", "N", 2), *trades(51, 5100, name="N")], "N") == 51
        assert last([*eve, renamed("A", "N", 2), *trades(5100, name="N")], "N") is None
        assert last([*eve, renamed("A", "N", 2), *trades(2)]) == 2  # another security has the name
    assert last([event("spin_off", "A", 2, new_instrument="N", ratio=1, price=5), *trades(500, name="N")], "N") is None


@pytest.mark.parametrize("closes", [fx(july(1), 1.25), fx(july(1), 0.8, pair="CADUSD")])
def test_an_fx_tick_is_screened(closes):
    ticks = [{"type": "fx", "pair": "USDCAD", "time": at(n), "rate": rate} for n, rate in enumerate((125, 1.26, 126))]
    assert last(closes + ticks, "USDCAD", kind="last_fx") == 1.26


def test_cancelled_trades_count_for_nothing_in_any_order():
    ticks, said = trades(51, 52, 53), []
    assert last([cancelled(ticks[2]), *ticks, cancelled(ticks[1]), ticks[2]]) == 51
    assert last([*ticks, *map(cancelled, ticks)]) is None
    assert last([*ticks, ticks[2] | {"canceled": "true"}]) == 52
    assert last([*ticks, cancelled(ticks[2] | {"price": 54})], warn=said.append) == 53
    assert said == ["A: no trade of 54 at 2024-07-02T15:02:00-04:00 is there to be cancelled"]


class Live:
    """The screen as the daemon drives it."""

    def __init__(self, *facts):
        self.book, self.names = book_of(*facts), SlotNames()
        self.screen, self.prices = TickScreen(self.names, [INDEX], 3, lambda *_: None), LivePrices(self.names)

    def take(self, *messages):
        ticks = [parse(each) for each in messages]
        results = self.screen.take(self.book, Ticks.of([self.names.row(each) for each in ticks if not each.cancelled]))
        results += [self.screen.cancel(self.book, self.names.row(each)) for each in ticks if each.cancelled]
        return self._publish(results)

    def learn(self, fact):
        self.book.add(parse(fact))
        return self._publish(self.screen.review(self.book))

    def _publish(self, results):
        for each in filter(None, results):
            self.prices.take(each, inf)
        for fact in take_closes(self.screen, inf, self.book.version):
            assert self.book.add(fact)
        return self.state("A")

    def state(self, name):
        slot = self.prices.slot(name)
        return self.prices.prices[slot], isnan(self.prices.verdicts.prices[slot])

    def close(self, name="A", number=2):
        close = self.book.series("last_trade", (name, CUT)).on(day(july(number)))
        return close and (close.price, datetime.fromtimestamp(close.ticked, UTC).minute)


def test_a_cancellation_reaches_a_close_that_was_taken_before_it():
    live, ticks = Live(*prices("A", 50)), trades(51, 52, 53, 54)
    live.take(ticks[0], ticks[3], *trades(*range(60, 110), number=3))
    assert (live.take(cancelled(ticks[3])), live.close()) == ((109, False), (51, 0))
    live.take(cancelled(ticks[0]), ticks[3])
    assert live.close() is None
    live.take(ticks[2])
    live.take(ticks[1])
    assert live.close() == (53, 2)


def test_a_fact_that_comes_after_a_tick_has_it_judged_again():
    live = Live(*prices("A", 50))
    assert live.take(*trades(5)) == (0, True)
    assert (live.learn(event("split", "A", 2, ratio=10)), live.close()) == ((5, False), (5, 0))
    live = Live()
    assert live.take(*trades(5100, 51)) == (5100, True)
    assert (live.learn(*prices("A", 50)), live.close()) == ((51, False), (51, 1))


def test_so_it_does_while_the_first_tick_of_a_former_name_waits_for_the_clock():
    live = Live(renamed("OLD", "A", 2))
    live.take(*trades(50))
    for name in ("X", "Y", "OLD"):
        live.names.slot(name)
    assert live.learn(*prices("OLD", 5)) == (0, True)


def by_the_book(ticks):
    """The rule in plain words: the last good price, and whether the latest tick is set aside."""
    good, run = None, []
    for price in ticks:
        three = [*run[-2:], price]
        if 1 / 3 <= price / (good or 50) <= 3 or (len(three) == 3 and max(three) <= 3 * min(three)):
            good, run = price, []
        else:
            run = three
    return good or 0, bool(run)


@pytest.mark.parametrize("seed", range(60))
def test_batches_of_any_size_with_repeats_and_cancellations_follow_the_plain_rule(seed):
    random, messages, standing = Random(seed), [], {"A": [], "B": [], "C": []}
    level = dict.fromkeys(standing, 50)
    for minute in range(40):
        name = random.choice("ABC")
        level[name] *= random.choice([1] * 12 + [0.2, 5, 1.7, 0.6])
        price = round(level[name] * random.uniform(0.9, 1.1) * random.choice([1] * 10 + [100, 0.01]), 6) + 1e-6
        standing[name].append(trade(name, at(minute), price))
        messages += [standing[name][-1]] * random.choice([1, 1, 1, 2])
        if random.random() < 0.15:
            messages.append(cancelled(standing[name].pop(-min(random.choice([1, 1, 2, 3]), len(standing[name])))))
    facts = [close for name in standing for close in prices(name, 50)]
    live, waiting = Live(*facts), list(messages)
    while waiting:
        size = random.choice([1, 2, 5, 30])
        live.take(*waiting[:size])
        del waiting[:size]
    for name, ticks in standing.items():
        good, is_suspect = by_the_book([each["price"] for each in ticks])
        assert live.state(name) == (good, is_suspect)
        assert (live.close(name) or [0])[0] == (last(facts + messages, name) or 0) == good


def test_rights_that_the_index_ignores_do_not_move_the_expected_price():
    messages = [*prices("A", 50), event("capital_increase", "A", 2, ratio=10, price=500), *trades(51)]
    assert last(messages, definitions=[catalog.validate(PLAIN | {"rights": "in_the_money"})]) == 51
