"""Baskets priced together."""

from daemon.intake.live_prices import LivePrices
from daemon.live.basket_matrix import BasketMatrix, Session
from indexcalc.method import Basket, Line
from indexcalc.ticks.arrays import SlotNames
from tests.support import day, engine


def test_a_pair_whose_first_tick_has_yet_to_pass_the_screen_does_not_stop_the_beat():
    session = Session.of(engine("SOLBKSEW").definition, day("2024-07-02"), day("2024-07-01"), None)
    matrix, prices = BasketMatrix(session, 0.0), LivePrices(SlotNames())
    matrix.put(0, Basket([Line("A", session.currency, 40.0, matrix.closes - 60)], [2.5]))
    matrix.build(prices)
    for pair in ("EURUSD", "GBPUSD", "USDJPY"):
        prices.names.slot(pair, is_fx=True)  # as intake does when a tick arrives
    assert matrix.levels(matrix.closes, prices).level.tolist() == [100]
