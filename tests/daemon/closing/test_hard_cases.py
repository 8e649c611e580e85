"""Single hard cases, on the daemon's own parts and a real Redis."""

import asyncio
import io
import json

import pytest

from consumers.base import Batch
from daemon.closing.shard import RerunDelay
from daemon.logs import make_log
from daemon.metrics import Metrics
from daemon.settings import Settings
from daemon.store import setup
from daemon.store.archive import Archive, Meta
from daemon.store.connection import Store
from daemon.store.facts import FactsInForce
from daemon.worker.assignment import recover
from daemon.worker.context import Context
from indexcalc import limits
from indexcalc.definition import instant
from tests.support import day, engine

EVENING = 1704243600.0  # of 2024-01-02, after the fixings


def price(value, contract="CGBH2024", when="2024-01-02"):
    return {"type": "settlement", "instrument": contract, "date": when, "price": value}


class Worker:
    def __init__(self, store):
        self.log, self.archive = io.StringIO(), Archive(store)
        engines = [engine("CIBCCATB", "2024-01-02"), engine("SOLUS10T2", "2024-01-02")]
        self.context = Context(Settings(clock="feed"), make_log(stream=self.log), Metrics(), engines, self.archive, [])

    async def start(self):
        meta = await setup.create(self.archive, Meta("test", 1, 0))
        self.assignment = await recover(
            self.context, meta, [0], {"broker": asyncio.Event()}, FactsInForce(self.archive), RerunDelay(0, 0)
        )

    def take(self, *messages):
        self.assignment.intake.take(
            [Batch("test", "market.settlements", [json.dumps(each).encode() for each in messages])]
        )

    async def commit(self, clock=None):
        intake = self.assignment.intake
        await (intake.commit([]) if clock is None else intake.complete([], clock, self.assignment.reader.follow))

    async def close(self, clock=EVENING):
        await self.commit(clock)
        await self.assignment.reader.follow()
        while await self.assignment.reader.advance(clock):
            pass

    async def alerts(self, index):
        return [notice["alert"] for notice in await self.archive.notices(index) if notice["kind"] == "alert"]


@pytest.fixture
async def worker(valkey):
    store = Store.open(valkey.url)
    made = Worker(store)
    await made.start()
    yield made
    await store.close()


async def test_a_return_to_an_earlier_version_is_not_taken_for_a_repeat_after_a_restart(worker):
    worker.take(price(100))
    await worker.close()
    worker.take(price(101))
    await worker.commit()  # stored, and not yet in the book
    await worker.start()
    worker.take(price(100))
    await worker.close()
    assert worker.assignment.reader.book.series("settlement", "CGBH2024").on(day("2024-01-02")).price == 100


async def test_one_indexs_fault_does_not_stop_its_neighbour(worker):
    worker.context.engines[0].method.close = lambda *_: 1 / 0
    rate = {"type": "rate", "series": "SOFR", "date": "2024-01-02", "percent": 5}
    worker.take(rate, *(price(100, name, f"2024-01-0{n}") for name in ("CGBH2024", "TYH2024") for n in (2, 3)))
    await worker.close(EVENING + 86_400)
    assert [len(await worker.archive.closes(index)) for index in ("CIBCCATB", "SOLUS10T2")] == [1, 2]
    assert await worker.alerts("CIBCCATB") == ["index_failed"] and "ZeroDivisionError" in worker.log.getvalue()


async def test_a_missing_price_is_waited_for_through_the_grace_and_then_carried(worker):
    fixing = instant(day("2024-01-03"), worker.context.engines[0].definition.fixing, "America/Toronto")
    worker.take(price(100))
    await worker.close(fixing + 14 * 60)
    assert (
        len(await worker.archive.closes("CIBCCATB")) == 1
        and "prices of CGBH2024 on 2024-01-03" in worker.log.getvalue()
    )
    await worker.close(fixing + 15 * 60)
    assert (await worker.archive.closes("CIBCCATB"))[1]["carried"] == [{"name": "CGBH2024", "date": "2024-01-02"}]


async def test_an_overdue_close_alerts_once(worker):
    worker.take(price(100))
    await worker.close()
    [shard], counts = worker.assignment.reader.shards, []
    for hours in (1, 24, 25):
        shard.flag_overdue(worker.assignment.reader.book, EVENING + 3600 * hours)
        await shard.commit()
        counts.append((await worker.alerts("CIBCCATB")).count("close_overdue"))
    assert counts == [0, 1, 1]


async def test_instruments_beyond_the_limit_are_rejected(worker, monkeypatch):
    monkeypatch.setattr(limits, "INSTRUMENTS", 2)
    trades = [{"type": "trade", "instrument": name, "time": "2024-01-02T15:00:00Z", "price": 1} for name in "ABCA"]
    worker.take(price(1, "AH2024"), price(1, "BH2024"), price(1, "CH2024"), price(2, "AH2024"), *trades)
    await worker.commit()
    reasons = [each["reason"] for each in await worker.archive.items("indexd:{record}:rejections")]
    assert [reason.split()[1].strip(":") for reason in reasons] == ["CH2024", "C"]


async def test_input_is_held_back_until_a_commit(worker):
    worker.take(*(price(1 + n) for n in range(20_000)))
    room = asyncio.create_task(worker.assignment.intake.room())
    await asyncio.sleep(0)
    assert not room.done()
    await worker.commit()
    await room


@pytest.mark.parametrize("minutes_late, revisions", [(5, [0, 0]), (20, [0, 0, 1, 1])])
async def test_a_late_price_on_the_base_date_reaches_the_scaling(worker, minutes_late, revisions):
    worker.context.engines = [engine("CIBCCATB", "2024-01-02", base_date="2024-01-03")]
    await worker.context.archive.store.do("DEL", "indexd:{0}:indices")
    await worker.start()
    fixing = worker.context.engines[0].definition.fixing_time(day("2024-01-03"))
    worker.take(price(100))
    await worker.close(fixing + 60 * minutes_late)
    worker.take(price(125, when="2024-01-03"))
    await worker.close(fixing + 60 * minutes_late + 1)
    closes = await worker.archive.closes("CIBCCATB")
    assert [close["level"] for close in closes[-2:]] == ["80.0000", "100.0000"]
    assert [close["revision"] for close in closes] == revisions


async def test_a_late_holiday_withdraws_its_close_while_the_next_day_waits_out_its_grace(worker):
    fixing = worker.context.engines[0].definition.fixing_time(day("2024-01-04"))
    worker.take(price(100), price(101, when="2024-01-03"))
    await worker.close(fixing + 60)
    worker.take({"type": "holiday", "calendar": "CANADA", "date": "2024-01-03"})
    await worker.close(fixing + 61)
    assert [close["status"] for close in await worker.archive.closes("CIBCCATB")] == ["ok", "ok", "withdrawn"]


async def test_entries_that_a_failover_took_in_the_middle_of_a_read_are_waited_for(worker):
    worker.take(price(100))
    await worker.commit(EVENING)
    entry = await worker.archive.store.do("RPOP", "indexd:{record}:entries")
    following = asyncio.create_task(worker.assignment.reader.follow())
    await asyncio.wait([following], timeout=0.2)
    await worker.archive.store.do("RPUSH", "indexd:{record}:entries", entry)
    await following
    assert worker.assignment.reader.position == 1


async def test_the_clock_of_an_imported_record_can_be_set_back(worker):
    worker.take(price(100))
    await worker.close()
    await worker.start()  # as after an import, the record has a time and no `clock` message is known
    rewind = {"type": "rewind", "time": "2024-01-02T12:00:00Z", "by": "Ann", "reason": "a mistyped date"}
    worker.assignment.intake.take([Batch("test", "index.control", [json.dumps(rewind).encode()])])
    await worker.close(EVENING - 40_000)
    assert [close["status"] for close in await worker.archive.closes("CIBCCATB")] == ["ok", "withdrawn"]


async def test_a_rewind_does_not_move_the_records_clock_past_a_backlog_that_is_unread(worker):
    rewind = {"type": "rewind", "time": "2024-01-03T01:00:00Z", "by": "Ann", "reason": "a mistyped date"}
    sent = [json.dumps(each).encode() for each in ({"type": "clock", "time": "2042-01-03T01:00:00Z"}, rewind)]
    worker.assignment.intake.take([Batch("test", "index.control", sent)])
    await worker.assignment.intake.commit([])
    assert (await worker.archive.record_head())["clock"] == 0
    with worker.assignment.clock.reading_backlog() as complete:
        assert complete == EVENING
