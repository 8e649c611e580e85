"""What becomes of ticks when the record changes hands, the clock is set back or a definition is added."""

import io
from datetime import datetime

import msgspec

from daemon.intake.tick_intake import TickIntake
from daemon.logs import make_log
from daemon.metrics import Metrics
from daemon.worker.feed_clock import FeedClock
from indexcalc import catalog
from indexcalc.tick_closes import Cut
from indexcalc.ticks.arrays import NOTHING, Ticks
from tests.indexcalc.equity.support import PLAIN, july, prices
from tests.support import book_of, day

INDEX = catalog.validate(PLAIN)


def at(time, number=2):
    return datetime.fromisoformat(f"{july(number)}T{time}:00-04:00").timestamp()


class Worker:
    def __init__(self, book, stored=None):
        self.book, self.clock, self.stored = book, FeedClock(0, 0), dict(stored or {})
        log = make_log(stream=io.StringIO())
        self.ticks = TickIntake(self.stored, [INDEX], 3, lambda: book, self.clock, Metrics(), log)

    def take(self, *trades, name="A"):
        self.ticks.take(Ticks.of([(self.ticks.names.slot(name), *each) for each in trades]))

    def cancel(self, *trade):
        self.ticks.cancel((self.ticks.names.slot("A"), *trade))

    def price(self, moment):
        self.clock.time = moment
        self.ticks.release(moment)
        return self.ticks.prices.prices[self.ticks.prices.slot("A")]

    def close(self, moment):
        facts = list(self.ticks.closes(moment, self.book.version))
        assert all(map(self.book.add, facts))
        self.stored |= self.ticks.save()
        return [(fact.instrument, fact.date.day, fact.fixing[:5], fact.price) for fact in facts]


def test_a_cancellation_that_came_while_nobody_kept_the_record_reaches_the_close():
    book = book_of(*prices("A", 50))
    keeper, survivor = Worker(book), Worker(book)
    survivor.take((at("09:30"), 7), name="Z")  # so that the two give A different slots
    for worker in (keeper, survivor):
        worker.take((at("15:58"), 51), (at("15:59"), 52))
        worker.take((at("10:00", 3), 53))
        assert worker.price(at("10:00", 3)) == 53
    assert keeper.close(at("10:00", 3)) == [("A", 2, "16:30", 52)]
    survivor.cancel(at("15:59"), 52)
    survivor.ticks.take_over(keeper.stored)
    survivor.cancel(at("15:59"), 52)  # read again, from the keeper's position
    assert ("A", 2, "16:30", 51) in survivor.close(at("10:00", 3))

    restarted = Worker(book, keeper.stored | survivor.stored)
    restarted.cancel(at("10:00", 3), 53)
    restarted.take((at("15:59"), 52))
    assert (restarted.price(at("10:01", 3)), restarted.close(at("10:01", 3))) == (51, [])


def test_ticks_after_a_clock_that_is_set_back_wait_for_it_again():
    worker = Worker(book_of(*prices("A", 50)))
    worker.take((at("10:00"), 51), (at("10:00", 30), 60))
    assert worker.price(at("11:00", 30)) == 60
    worker.ticks.set_back(at("11:00"))
    assert worker.price(at("11:00")) == 51
    worker.take((at("15:59"), 52))
    assert (worker.price(at("17:00")), worker.close(at("17:00"))) == (52, [("A", 2, "16:30", 52)])


def test_a_new_fixing_takes_closes_from_the_first_day_that_has_yet_to_end():
    worker = Worker(book_of(*prices("A", 50)))
    worker.take((at("11:00"), 51), (at("11:00", 3), 52))
    worker.price(at("11:30", 3))
    worker.ticks.redefine([INDEX, catalog.validate(PLAIN | {"id": "NOON", "fixing": "12:00"})])
    assert worker.close(at("12:00", 3)) == [("A", 3, "12:00", 52), ("A", 2, "16:30", 51)]


def test_the_ticks_that_format_1_stored_give_the_price_and_the_close():
    ticks = Ticks.of([(0, at("15:59"), 51)]).pack()
    saved = {"latest": ticks, "early": NOTHING, "last_ticks": [(Cut.of(INDEX).name, day(july(2)), ticks)]}
    stored = {"names": ["A"], "prices": saved | {"clock_seen": at("15:59")}}
    worker = Worker(book_of(), {key: msgspec.msgpack.encode(value) for key, value in stored.items()})
    worker.take((at("16:00"), 5100))
    assert (worker.price(at("17:00")), worker.close(at("17:00"))) == (51, [("A", 2, "16:30", 51)])
