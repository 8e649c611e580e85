"""Years of history, of which a worker holds and reads only a few months."""

import json
from datetime import timedelta
from random import Random

import pytest

from consumers.base import Batch
from daemon.closing import index_closer
from daemon.intake import recorder
from daemon.store import archive, facts, layout
from daemon.store.facts import FactsInForce, FactsUnreachable
from daemon.store.facts_copy import FactsCopy
from daemon.web.members import members_on
from daemon.web.overview import Overview
from indexcalc import catalog
from indexcalc.book import period_name
from indexd import audit, verification
from tests.controls import DEFINITION, evening, prices
from tests.daemon.stepped import Stepped, archive_of
from tests.equities import action
from tests.support import book_of, day, levels

FIRST, LAST = "2021-03-04", "2024-03-28"
PAIR = DEFINITION.replace("2024-03-04", FIRST)
ENGINE = catalog.engine_for(catalog.from_toml(PAIR))
DAYS = [str(day(FIRST) + timedelta(n)) for n in range((day(LAST) - day(FIRST)).days + 1)]
HISTORY = [close for n, when in enumerate(DAYS) for close in prices(when, 100 + n % 17, 50 + n % 5)]
HISTORY += [action("dividend", "BIRCH", when, amount=0.5) for when in DAYS[40::91]]
CORRECTION = action("dividend", "BIRCH", DAYS[40], amount=2)


@pytest.fixture
async def daemon(valkey):
    async with archive_of(valkey) as stored:
        made = await Stepped(stored).start(PAIR)
        await made.send(*HISTORY, evening(LAST))
        await made.workers[0].reader.save()
        yield made


def months(daemon):
    return list(map(period_name, daemon.workers[0].reader.book.loaded))


def price_of(in_force, when):
    return in_force.book.series("close", "ALDER").on(day(when)).price


async def test_a_restart_reads_no_old_entry_and_only_the_latest_months(daemon, monkeypatch):
    monkeypatch.setattr(archive, "fact_of", pytest.fail)
    await daemon.start(PAIR)
    monkeypatch.undo()
    next_day = prices("2024-04-01", 120, 55)
    await daemon.send(*next_day, evening("2024-04-01"))
    assert months(daemon) == ["2024-03", "2024-04"]
    assert await daemon.levels() == levels(ENGINE, book_of(*HISTORY, *next_day), "2024-04-01")


async def test_a_correction_years_back_holds_a_few_months_at_a_time(daemon, monkeypatch):
    await daemon.start(PAIR)
    held, take = [], index_closer.IndexCloser.take

    def watched(closer, *arguments):
        held.append((len(months(daemon)), len(closer.published)))
        take(closer, *arguments)

    monkeypatch.setattr(index_closer.IndexCloser, "take", watched)
    await daemon.send(CORRECTION)
    assert await daemon.levels() == levels(ENGINE, book_of(*HISTORY, CORRECTION), LAST)
    assert len(held) >= 36 and all(loaded <= 10 and compared <= 100 for loaded, compared in held)
    assert len(daemon.events("restatement")) == 1

    monkeypatch.setattr(facts, "_UNUSED_SECONDS", 0)
    await daemon.workers[0].reader.save()
    await daemon.send()
    assert months(daemon) == ["2024-03"]
    verdict = await verification.verify(daemon.archive, ["PAIR"], lambda _: None)
    assert (verdict.closes, verdict.differences) == (len(await daemon.levels()), [])
    text = "\n".join(await audit.explain(daemon.archive, "PAIR", day("2022-06-01")))
    assert (
        f"level {(await daemon.levels())['2022-06-01']}" in text and '"amount":2.0' in text and '"amount":0.5' in text
    )


async def test_a_new_day_does_not_wait_for_another_indexs_rerun(valkey):
    other = PAIR.replace('"PAIR"', '"LATER"').replace(FIRST, "2024-03-04")
    async with archive_of(valkey) as stored:
        await stored.store.do("HSET", layout.DIRECTORY, "PAIR", 0, "LATER", 0)
        daemon = await Stepped(stored).start(PAIR, other)
        await daemon.send(*HISTORY, *prices("2024-04-01", 120, 55), evening(LAST))
        worker, today = daemon.workers[0], ENGINE.definition.fixing_time(day("2024-04-01"))
        worker.intake.take([Batch("test", "market.actions", [json.dumps(CORRECTION).encode()])])
        await worker.intake.complete([], worker.reader.clock, worker.reader.follow)
        await worker.reader.follow()
        for clock in (today - 1, today - 1, today):
            await worker.reader.advance(clock)
        assert "2024-04-01" in await daemon.levels("LATER") and (await stored.head("PAIR")).restating


async def test_a_process_that_is_behind_sees_an_old_month_as_it_was(daemon):
    behind = FactsInForce(daemon.archive)
    await behind.catch_up()
    await daemon.send(*prices(DAYS[17], 77))
    await daemon.workers[0].reader.save()
    assert price_of(behind, DAYS[17]) == 100
    await behind.catch_up()
    assert price_of(behind, DAYS[17]) == 77


async def test_a_standby_gives_the_members_of_an_old_day(daemon):
    standby, overview = FactsInForce(daemon.archive), Overview(daemon.archive)
    await standby.catch_up(window=False)
    await overview.ids()
    [index] = await overview.read(["PAIR"])
    _, rows = await members_on(daemon.archive, standby, index, day(DAYS[110]))
    assert [row["price"] for row in rows] == [100 + 110 % 17, 50] and len(standby.book.loaded) <= 6


@pytest.mark.parametrize("field", ["2021-04", layout.CHECKPOINT])
@pytest.mark.parametrize("damage", [lambda stored: stored[:-9], lambda stored: None], ids=["cut", "lost"])
async def test_what_is_damaged_is_made_again_from_the_record(daemon, valkey, field, damage):
    client = valkey.client()
    damaged = damage(client.hget(layout.PERIODS, field))
    client.hset(layout.PERIODS, field, damaged) if damaged else client.hdel(layout.PERIODS, field)
    assert price_of(await FactsCopy.latest(daemon.archive), DAYS[34]) == 100
    await daemon.start(PAIR)
    await daemon.send(CORRECTION)
    assert await daemon.levels() == levels(ENGINE, book_of(*HISTORY, CORRECTION), LAST)
    await daemon.workers[0].reader.save()
    assert client.hget(layout.PERIODS, field) not in (None, damaged)


async def test_an_outage_in_the_middle_of_a_calculation_is_not_the_indexs_failure(daemon, valkey):
    await daemon.start(PAIR)
    book = daemon.workers[0].reader.book
    valkey.kill()
    with pytest.raises(FactsUnreachable):
        ENGINE.step(book, ENGINE.origin())
    assert not issubclass(FactsUnreachable, Exception)


async def test_input_that_an_outage_cut_short_is_not_acknowledged(daemon, valkey):
    [worker] = (await daemon.start(PAIR)).workers
    valkey.kill()
    with pytest.raises(FactsUnreachable):
        worker.intake.take([Batch("test", "market.actions", [json.dumps(CORRECTION).encode()])])
    valkey.start()
    with pytest.raises(FactsUnreachable):
        await worker.intake.commit([])


async def test_a_share_that_stopped_trading_long_ago_needs_no_old_month(daemon):
    await daemon.send(*(close | {"cancelled": True} for close in HISTORY[100:] if close["instrument"] == "ALDER"))
    await daemon.workers[0].reader.save()
    await daemon.start(PAIR)
    await daemon.send(*prices("2024-04-01", birch=55), evening("2024-04-01"))
    assert (await daemon.archive.closes("PAIR"))[-1]["carried"] == [{"name": "ALDER", "date": DAYS[49]}]
    assert months(daemon) == ["2024-03", "2024-04"]


async def test_a_long_backlog_goes_into_the_book_before_its_end(valkey, monkeypatch):
    monkeypatch.setattr(recorder, "_FAR_AHEAD", 500)
    async with archive_of(valkey) as stored:
        [worker] = (await Stepped(stored).start(PAIR)).workers
        worker.intake.take([Batch("test", "market.quotes", [json.dumps(each).encode() for each in HISTORY])])
        await worker.intake.commit([])
        assert worker.intake.recorder.is_full
        await worker.reader.follow()
        assert not worker.intake.recorder.is_full and worker.reader.clock == 0
        assert price_of(worker.reader, DAYS[17]) == 100


async def test_a_year_of_one_index_takes_30_kb_though_it_closes_day_by_day(valkey):
    random, names = Random(1), [f"S{n:04}" for n in range(0, 1000, 10)]
    definition = PAIR.replace('["ALDER", "BIRCH"]', json.dumps(names))
    days = [when for when in DAYS[:365] if day(when).weekday() < 5]
    async with archive_of(valkey) as stored:
        daemon = await Stepped(stored).start(definition)
        for n, when in enumerate(days):
            closes = [action("close", name, when, price=round(random.uniform(99, 101), 2)) for name in names]
            dividends = [action("dividend", name, when, amount=0.5) for name in names[n % 63 :: 63]]
            await daemon.send(*closes, *dividends, evening(when))
        closes, notices = await stored.closes("PAIR"), await stored.notices("PAIR")
    assert [close["level"] for close in closes] == [event["close"] for event in daemon.events("close")]
    assert [notice["seq"] for notice in notices] == list(range(1, len(days) + 1)) and len(closes) >= 252
    client = valkey.client()
    keys = [key for key in client.scan_iter("indexd:{[01]}:*") if not key.endswith(b"outbox")]  # no broker empties it
    assert sum(client.memory_usage(key, samples=0) for key in keys) <= 30_000
