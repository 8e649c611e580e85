"""Which facts wait for a second person, and what becomes of them."""

from datetime import date

import pytest

import indexd
from daemon.closing import preview
from daemon.closing.waiting import waiting
from indexcalc.errors import BadInput
from indexcalc.messages.codec import parse
from indexd import audit, verification
from indexd.versions import versions
from tests.controls import DAYS, DEFINITION, evening, history, prices, write_definition
from tests.daemon.stepped import Stepped, archive_of
from tests.equities import action
from tests.support import day

SPLIT = action("split", "ALDER", "2024-03-07", ratio=2, by="Alice", reason="a late notice")


@pytest.fixture
async def daemon(valkey):
    """It has closed 2024-03-28. The worker that keeps the record does not run the index."""
    async with archive_of(valkey) as archive:
        daemon = await Stepped(archive).start(DEFINITION, split=True, approve_after_days=7)
        assert "PAIR" in daemon.workers[1].reader.closers
        await daemon.send(*history())
        yield daemon


async def refs(daemon):
    return [item.ref for item in await waiting(daemon.archive)]


async def states(daemon, when):
    return [each.state for each in await versions(daemon.archive, "ALDER", day(when), day(when))]


async def test_the_limit_counts_calendar_days_and_holds_cancellations_too(daemon):
    before = await daemon.levels()
    await daemon.send(*prices("2024-03-20", 90), action("close", "BIRCH", "2024-03-11", cancelled=True))
    assert await daemon.levels() == before and len(await refs(daemon)) == 2
    await daemon.send(*prices("2024-03-21", 90))
    assert (await daemon.levels()).items() - before.items() == {("2024-03-21", "95.00")}


async def test_what_would_change_nothing_needs_no_approval(daemon):
    await daemon.send(*prices("2024-03-28", 118, as_of="2024-03-29T00:00:00Z"), *history()[:10], SPLIT, SPLIT)
    await daemon.send(*prices("2024-04-15", 118, 50), evening("2024-04-15"), SPLIT)
    await daemon.send(*prices("2024-03-28", 118), *prices("2024-03-28", 7))
    assert len(await refs(daemon)) == len(daemon.events("approval_needed")) == 1
    [lost] = daemon.events("version_lost")  # and not the one that differs only in its as_of
    assert lost["fact"] == "close ALDER 2024-03-28" and "it has no as_of" in lost["reason"]
    assert await states(daemon, "2024-03-28") == ["replaced", "in_force", "lost", "lost"]


async def test_the_daemon_itself_refuses_what_cannot_be_decided(daemon):
    before = await daemon.levels()
    await daemon.send(SPLIT)
    [ref] = await refs(daemon)
    assert "somebody else must approve" in await daemon.order("approval", ref=ref, by=" A lice")
    assert "nothing waits" in await daemon.order("approval", ref="m000000000000")
    assert "nothing waits" in await daemon.order("approval", ref="PAIR:00000000")
    assert "not an open alert" in await daemon.order("acknowledgement", ref=ref)
    assert "no index NOPE" in await daemon.order("restate", index="NOPE")
    assert "reason" in await daemon.order("approval", ref=ref, reason=" ")
    await daemon.send({"type": "approval", "ref": ref, "by": "Bob", "reason": "forged"}, topic="market.quotes")
    assert "only on index.control" in (await daemon.rejections())[-1]
    assert await refs(daemon) == [ref]

    assert not await daemon.order("refusal", ref=ref, by="Alice")  # one may take back one's own
    assert not await daemon.order("refusal", ref=ref, by="Alice")  # a broker may deliver it twice
    assert "already been declined by Alice" in await daemon.order("approval", ref=ref)
    with pytest.raises(BadInput, match="already been declined"):
        await preview.of_refs(daemon.archive, [ref])
    await daemon.send(SPLIT)
    assert daemon.events("declined_before") and not await refs(daemon)
    assert await daemon.levels() == before


async def test_a_version_that_was_approved_and_replaced_waits_anew(daemon):
    seen = set()
    for price in (90, 95, 90):
        await daemon.send(*prices("2024-03-05", price))
        [ref] = await refs(daemon)
        assert ref not in seen and not await daemon.order("approval", ref=ref)
        assert (await daemon.levels())["2024-03-05"] == f"{50 + price / 2:.2f}"
        seen.add(ref)
    assert await states(daemon, "2024-03-05") == ["replaced", "replaced", "replaced", "in_force"]


@pytest.mark.parametrize(
    "fact",
    [
        action("dividend", "ALDER", "2024-03-12", amount=0.0099),  # which changes only some of the rounded levels
        action("close", "ALDER", "2024-03-04", cancelled=True),  # the index cannot start
        action("close", "BIRCH", "2024-03-12", cancelled=True),  # only the status changes
        {"type": "holiday", "calendar": "NYSE", "date": "2024-03-12"},
        {"type": "disruption", "index": "PAIR", "date": "2024-03-12", "until": "2024-03-14"},
        action("split", "CEDAR", "2024-03-12", ratio=2),
    ],
    ids=lambda fact: fact["type"],
)
async def test_an_approval_revises_the_closes_that_the_preview_counted(daemon, fact):
    await daemon.send(fact)
    effects = await preview.of_refs(daemon.archive, await refs(daemon))
    assert effects == await preview.of_refs(daemon.archive, [], [parse(fact)])
    await daemon.order("approval", ref=(await refs(daemon))[0])
    revised = [day(close["date"]) for close in (await daemon.archive.closes("PAIR"))[len(DAYS) :]]
    assert bool(revised) == (fact.get("instrument") != "CEDAR")
    assert [(each.closes, each.first, each.last) for each in effects] == [
        (len(revised), revised[0], revised[-1]) for _ in revised[:1]
    ]


@pytest.mark.filterwarnings("ignore:.*alert")
async def test_decisions_survive_an_export_and_are_honoured_by_calc_verify_and_explain(daemon, valkey, tmp_path):
    await daemon.send(SPLIT, *prices("2024-03-05", 90), *prices("2024-03-06", 80))
    approved, declined, undecided = await refs(daemon)
    await daemon.order("approval", ref=approved)
    await daemon.order("refusal", ref=declined, by="Carol")
    levels, export = await daemon.levels(), await daemon.export(tmp_path / "export.jsonl")
    calculated = indexd.calc(export, index="PAIR", definitions=write_definition(tmp_path / "mine"))
    assert {str(close.date): str(close.level) for close in calculated} == levels

    async with archive_of(valkey, 1) as archive:
        copy = await (await Stepped(archive).restore(export)).start(DEFINITION)
        assert await refs(copy) == [undecided] and await copy.levels() == levels
        assert not (await verification.verify(archive, ["PAIR"], lambda _: None)).differences
        told = "\n".join(await audit.explain(archive, "PAIR", date(2024, 3, 8)))
        assert f"split ALDER 2024-03-07 was held as {approved}, and was approved by Bob: checked" in told
        assert "was declined by Carol" in told and f"{undecided}, and waits for approval" in told
        assert "already been approved by Bob" in await copy.order("approval", ref=approved, by="Carol")
        assert not await copy.order("approval", ref=undecided)
        assert (await copy.levels())["2024-03-06"] == "90.00"
