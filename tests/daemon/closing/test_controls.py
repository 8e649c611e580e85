"""Held closes, open alerts, missing prices, restating on order, and setting the clock back."""

from datetime import UTC, date, datetime

import pytest

import indexd
from daemon.closing import preview
from daemon.closing.waiting import waiting
from daemon.web.condition import StatusCheck
from indexcalc.book import Book
from indexcalc.messages.codec import parse
from indexd import audit, verification
from tests.controls import DAYS, DEFINITION, HOLDING, evening, history, prices, write_definition
from tests.daemon.stepped import Stepped, archive_of
from tests.equities import action, clock, trade

pytestmark = pytest.mark.filterwarnings("ignore:.*alert")

WILD = [*prices("2024-03-07", 10_000, 50), *prices("2024-03-08", 10_100, 50), evening("2024-03-08")]


@pytest.fixture
async def daemon(valkey):
    async with archive_of(valkey) as archive:
        yield Stepped(archive)


async def status(daemon):
    clock = (await daemon.archive.record_head())["clock"]
    return StatusCheck(Book(), clock).status(await daemon.archive.engine("PAIR"), await daemon.archive.head("PAIR"))


async def codes(daemon):
    return sorted(each.code for each in await daemon.alerts())


async def held_ref(daemon):
    [item] = await waiting(daemon.archive)
    return item.ref


async def test_a_held_close_outlasts_a_crash_and_an_export_and_goes_out_once_approved(daemon, valkey, tmp_path):
    await daemon.start(HOLDING, split=True)
    await daemon.send(*history("2024-03-06"), *WILD, *prices("2024-03-07", 10_000, by="Alice"))
    ref, levels = await held_ref(daemon), await daemon.levels()
    assert list(levels) == DAYS[:3] and await codes(daemon) == ["close_held", "level_jump", "price_jump"]
    assert await status(daemon) == (
        "held",
        f"the close of 2024-03-07 at 5050.00 (+4900.0%) waits for a correction or the approval of {ref}",
    )
    [effect] = await preview.of_refs(daemon.archive, [ref])
    assert (effect.closes, effect.largest_bp, effect.was, effect.would_be) == (2, "490000.00", "101.00", "5050.00")
    assert f"held as {ref}, and waits" in "".join(await audit.explain(daemon.archive, "PAIR", date(2024, 3, 7)))

    await daemon.start(HOLDING)
    assert await held_ref(daemon) == ref and len(daemon.events("alert")) == 1
    export, definitions = await daemon.export(tmp_path / "export.jsonl"), write_definition(tmp_path / "mine", HOLDING)
    with pytest.warns(match="held"):
        assert [str(each.level) for each in indexd.calc(export, index="PAIR", definitions=definitions)] == [
            *levels.values()
        ]
    async with archive_of(valkey, 1) as archive:
        copy = await (await Stepped(archive).restore(export)).start(HOLDING)
        assert "somebody else must approve" in await copy.order("approval", ref=ref, by="Alice")
        assert not await copy.order("approval", ref=ref)
        assert await copy.levels() == levels | {"2024-03-07": "5050.00", "2024-03-08": "5100.00"}
        assert await status(copy) == ("ok", None) and not await codes(copy)


async def test_a_held_close_that_is_corrected_needs_no_approval_and_a_revision_is_never_held(daemon):
    await daemon.start(HOLDING)
    await daemon.send(*history("2024-03-06"), *prices("2024-03-07", 10_000, 50), evening("2024-03-07"))
    first = await held_ref(daemon)
    await daemon.send(*prices("2024-03-07", 1_000))
    second = await held_ref(daemon)
    assert "nothing waits" in await daemon.order("approval", ref=first)  # that was another level

    await daemon.order("refusal", ref=second)
    assert not await waiting(daemon.archive) and "since Bob declined it" in (await status(daemon))[1]
    await daemon.order("restate", index="PAIR")
    assert await held_ref(daemon) not in (first, second)

    [effect] = await preview.of_refs(daemon.archive, [], map(parse, prices("2024-03-07", 104)))
    await daemon.send(*prices("2024-03-07", 104))
    assert (await daemon.levels())["2024-03-07"] == effect.would_be == "102.00" and not await codes(daemon)
    await daemon.send(*prices("2024-03-07", 1_000))
    assert (await daemon.levels())["2024-03-07"] == "550.00"


async def test_an_alert_is_open_until_corrected_acknowledged_or_followed_by_another_close(daemon):
    await daemon.start(DEFINITION, split=True)
    await daemon.send(*history("2024-03-06"), *prices("2024-03-07", 10_000, 50), evening("2024-03-07"))
    assert await codes(daemon) == ["level_jump", "price_jump"]
    await daemon.send(*prices("2024-03-07", 103))
    assert not await codes(daemon)

    await daemon.send(*prices("2024-03-07", 10_000))  # its notices have been sent before, and it is open all the same
    price_jump, level_jump = await daemon.alerts()
    assert not await daemon.order("acknowledgement", ref=price_jump.ref)
    assert "already been acknowledged by Bob" in await daemon.order("acknowledgement", ref=price_jump.ref, by="Carol")
    await daemon.start(DEFINITION)
    await daemon.send(*prices("2024-03-05", birch=51))  # a rerun through the same alerts
    assert await daemon.alerts() == [level_jump]

    await daemon.send(*prices("2024-03-07", 103))
    await daemon.send(*prices("2024-03-07", 10_000))
    assert not await daemon.order("acknowledgement", ref=price_jump.ref, as_of="2024-03-08T00:00:00Z")
    await daemon.send(*prices("2024-03-08", 10_001, 50), evening("2024-03-08"))
    assert not (await daemon.archive.head("PAIR")).alerts


async def test_a_sessions_alerts_end_with_their_cause(daemon):
    ticking = DEFINITION + '\n[ticks]\nopen = "09:30"\n'
    await daemon.start(ticking)
    await daemon.send(*history("2024-03-06"), dividend := action("dividend", "BIRCH", "2024-03-07", amount=10))
    await daemon.send(trade("ALDER", "2024-03-07T15:00:00Z", 200), clock("2024-03-07T15:00:00Z"))
    await daemon.send()
    assert await codes(daemon) == ["large_dividend", "level_jump"]
    await daemon.start(ticking)
    await daemon.send(dividend | {"amount": 0.1}, trade("ALDER", "2024-03-07T15:01:00Z", 103))
    await daemon.send(clock("2024-03-07T15:01:00Z"))
    await daemon.send()
    assert not await codes(daemon)


async def test_a_close_within_its_grace_names_the_prices_that_it_still_lacks(daemon):
    await daemon.start(DEFINITION)
    await daemon.send(*history("2024-03-06"), clock("2024-03-07T21:31:00Z"))
    assert "prices of ALDER, BIRCH on 2024-03-07" in daemon.events("waiting")[-1]["reason"]
    await daemon.send(*prices("2024-03-07", 103))
    reason = "waiting for prices of BIRCH on 2024-03-07, within the grace, until 2024-03-07T21:45:00.000+00:00"
    assert await status(daemon) == ("ok", reason)
    await daemon.send(*prices("2024-03-07", birch=50))
    assert await status(daemon) == ("ok", None)


async def test_an_order_to_restate_adopts_a_definition_that_would_alter_history(daemon):
    await daemon.start(DEFINITION)
    await daemon.send(*history("2024-03-06"))
    rebased = DEFINITION.replace("start =", "base_level = 1000\nstart =")
    for text, expected in ((rebased, ["definition_changed"]), (DEFINITION, []), (rebased, ["definition_changed"])):
        await daemon.start(text)
        assert await codes(daemon) == expected
    await daemon.send(*history("2024-03-07"))
    assert await codes(daemon) == ["definition_changed"] and (await daemon.levels())["2024-03-07"] == "101.50"
    await daemon.order("restate", index="PAIR")
    assert list((await daemon.levels()).values()) == ["1000.00", "1005.00", "1010.00", "1015.00"]
    assert "an order of Bob: checked" in daemon.events("restatement")[0]["text"] and not await codes(daemon)
    await daemon.start(rebased)
    assert not await codes(daemon) and len(await daemon.archive.definitions("PAIR")) == 2


@pytest.mark.parametrize("split", [False, True])
async def test_closes_published_before_their_day_are_withdrawn_and_close_again(daemon, valkey, tmp_path, split):
    await daemon.start(DEFINITION, split=split)
    await daemon.send(*history("2024-03-06"))
    levels, [typo] = await daemon.levels(), prices("2042-03-07", 103)
    await daemon.send(typo, clock("2025-03-07T23:00:00Z"))
    assert len(await daemon.levels()) == 3 + 8
    await daemon.send(typo | {"cancelled": True})
    assert "which is earlier" in await daemon.order("rewind", time="2043-01-01T00:00:00Z")
    assert not await daemon.order("rewind", time="2024-03-07T12:00:00Z")
    assert await daemon.levels() == levels and await status(daemon) == ("ok", None) and not await codes(daemon)
    export = await daemon.export(tmp_path / "export.jsonl")

    async def goes_on(each):
        await each.send(*history("2024-03-08"))
        assert not await each.order("rewind", time="2024-03-07T12:00:00Z")  # the same order, delivered again
        assert await each.levels() == levels | {"2024-03-07": "101.50", "2024-03-08": "102.00"}
        assert (await each.archive.closes("PAIR"))[-1]["revision"] == 2
        assert not (await verification.verify(each.archive, ["PAIR"], lambda _: None)).differences

    await goes_on(daemon if split else await daemon.start(DEFINITION))
    async with archive_of(valkey, 1) as archive:
        await goes_on(await (await Stepped(archive).restore(export)).start(DEFINITION))


async def test_one_person_cannot_get_round_approval_by_setting_the_clock_back(daemon):
    await daemon.start(DEFINITION, approve_after_days=5)
    await daemon.send(*history())
    await daemon.order("rewind", by="Alice", time="2024-03-01T00:00:00Z")
    ref = await held_ref(daemon)
    [effect] = await preview.of_refs(daemon.archive, [ref])
    assert len(await daemon.levels()) == effect.closes == len(DAYS)
    assert "somebody else" in await daemon.order("approval", ref=ref, by="Alice")
    await daemon.order("approval", ref=ref)
    assert not await daemon.levels() and (await status(daemon))[0] == "pending"
    await daemon.send(*prices("2024-03-05", 90), evening("2024-03-05"))
    assert await daemon.levels() == {"2024-03-04": "100.00", "2024-03-05": "95.00"}


async def test_under_the_wall_clock_only_the_future_can_be_withdrawn(daemon):
    future = DEFINITION.replace("2024-03-04", "2097-03-04")
    await daemon.start(future)
    await daemon.send(*prices("2097-03-04", 100, 50), evening("2097-03-04"))
    await daemon.start(future, clock="wall")
    assert "cannot be set" in await daemon.order("rewind", time="2024-03-01T00:00:00Z") and await daemon.levels()
    assert not await daemon.order("rewind", time=datetime.now(UTC).isoformat())
    assert not await daemon.levels()


async def test_a_close_is_held_on_a_day_that_had_passed_without_a_level(daemon):
    await daemon.start(HOLDING)
    await daemon.send(*history("2024-03-06"), evening("2024-03-28"))
    levels = await daemon.levels()
    await daemon.send(*prices("2024-03-26", 10_000, 50))
    assert (await status(daemon))[0] == "held" and await daemon.levels() == levels
    assert not (await verification.verify(daemon.archive, ["PAIR"], lambda _: None)).differences
    await daemon.start(HOLDING)
    await daemon.order("approval", ref=await held_ref(daemon))
    assert await daemon.levels() == levels | dict.fromkeys(DAYS[-3:], "5050.00")
