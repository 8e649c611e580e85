"""What must hold of a world once all its messages have arrived."""

import json
from collections import Counter
from contextlib import suppress
from datetime import date

from daemon.closing.commit import details_checksum
from daemon.store.archive import standing
from daemon.store.pending import Pending, read_held, read_order
from indexcalc.catalog import engine_for
from indexcalc.errors import Waiting
from indexcalc.limits import LAST_DATE
from indexcalc.messages.base import Fact
from indexcalc.messages.codec import parse
from indexd import backup, verification
from indexd.sources import book_of
from tests.simulation.operator import REASON


def _streams(published, seen):
    """Each topic's and index's messages, without repeats."""
    streams = {}
    for topic, key, payload in published:
        message = json.loads(payload)
        assert streams.setdefault((topic, key), {}).setdefault(message["seq"], message) == message, "one seq, two texts"
    for (topic, key), stream in streams.items():
        if topic == "index.notices" and seen["refused message"]:  # later ones do not wait for it
            streams[topic, key] = stream = dict(sorted(stream.items()))
        in_order = sorted(stream) if topic == "index.ticks" or seen["restore"] else list(range(1, len(stream) + 1))
        assert list(stream) == in_order, f"a message on {topic} was lost or overtaken"
    return {name: list(stream.values()) for name, stream in streams.items()}


def _calculated(definition, book, end):
    """What the plain engine gives, a day at a time, for the days that have ended."""
    engine, outcomes = engine_for(definition), []
    cursor = engine.origin()
    with suppress(Waiting):
        while definition.fixing_time(engine.needs_day(book, cursor)) <= end:
            cursor, outcome = engine.step(book, cursor)
            outcomes += [outcome] if outcome else []
    return outcomes


def _figures(closes):
    return {close["date"]: (close["level"], close["status"], details_checksum(close)) for close in standing(closes)}


def _check_revisions(closes, may_skip):
    """After a restore they pass over those that subscribers hold."""
    revisions = Counter()
    for close in closes:
        skipped = close["revision"] - revisions[close["date"]]
        assert skipped == 0 or (may_skip and skipped > 0), "a revision was used twice, or left out"
        revisions[close["date"]] = close["revision"] + 1


def _first_quiet_change(definition):
    """One that alters no close, such as a new name. A reload adopts it, and reruns no day that has closed."""
    rules = definition.rules(LAST_DATE)
    days = (each.since for each in definition.versions[1:] if f"the change from {each.since}" not in rules)
    return min(days, default=date.max)


def _check_index(definition, book, end, head, closes, notices, was_reloaded):
    if was_reloaded and head.through:  # a day stays closed, even if a new definition fixes it later
        end = max(end, definition.time_of_close(head.through))
    outcomes, found, expected = _calculated(definition, book, end), _figures(closes), {}
    for outcome in outcomes:
        day = str(outcome.day)
        if end < definition.grace_end(outcome.day) and day not in found and (outcome.lacking or outcome.unpriced):
            break
        if head.held and head.held.date == outcome.day and head.held.verdict != "approval":
            assert head.held.level == outcome.level, f"{definition.id} holds a close that has been corrected"
            break
        if outcome.level is not None:
            expected[day] = outcome.level, outcome.status, details_checksum(outcome.details)
    differing = {day: (found.get(day), expected.get(day)) for day in found | expected}
    assert found == expected, (
        f"{definition.id} and calc: {[each for each in differing.items() if len(set(each[1])) > 1]}"
    )
    said = {(notice["kind"], notice["text"]) for notice in notices}
    until = _first_quiet_change(definition) if was_reloaded else date.max
    for outcome in outcomes:
        if str(outcome.day) in found and outcome.day < until:
            unsaid = {(notice.kind, notice.text) for notice in outcome.notices} - said
            assert not unsaid, f"{definition.id} {outcome.day} did not say {unsaid}"


async def _in_force(world, sent):
    """The facts of an export. They are those that were sent, but for what waits for approval or was declined."""
    lines = [json.loads(line) async for line in backup.export(world.archive)]
    facts = [parse(line) for line in lines if line["type"] != "record"]
    held = {each["ref"]: parse(each["message"]) for line in lines for each in line.get("held", ())}
    pending = await Pending.read(world.archive.store)
    assert set(pending.held) <= world.operator.ignored
    assert all(read_held(each) == held[ref] for ref, each in pending.held.items())
    approved = [ref for ref in held if ref in pending.decided and read_order(pending.decided[ref]).type == "approval"]
    sources = " ".join(source for line in lines for source in line.get("sources", ()))
    assert all(ref in approved for ref in held if ref in sources), "a fact came into force without approval"
    book, of_all = book_of(facts, []), book_of(sent, [])
    stopped = {fact.identity for fact in held.values() if isinstance(fact, Fact)}
    # Kafka may have dropped input before it was read, or read again after a restore. Then the record must say so.
    incidents = [code for line in lines for code, _ in line.get("incidents", ())]
    may_be_lost = incidents and (world.seen["compaction"] or (world.seen["lost tail"] and world.seen["restore"]))
    for fact in sent:
        if fact.identity not in stopped and not may_be_lost:
            assert book.version(fact) == of_all.version(fact), f"{fact.label} was lost"
    for fact in (held[ref] for ref in approved):
        assert not isinstance(fact, Fact) or book.version(fact).rank >= fact.rank, f"{fact.label} was lost"
    return book


async def check(world):
    """Returns how often each thing of interest happened."""
    scenario, archive, seen = world.scenario, world.archive, world.seen
    streams = _streams(world.published, seen)
    sent = list(map(parse, world.sent))
    # Only orders have a reason in these words. What their sender saw may be out of date when they arrive.
    assert [each for each in streams.get(("index.rejected", ""), ()) if REASON not in each["input"]] == []
    if scenario.is_foreseeable and not (seen["restore"] or seen["compaction"] or seen["reload"]):
        book = book_of(sent, scenario.definitions, scenario.settings["max_tick_factor"])
    else:
        book = await _in_force(world, [message for message in sent if isinstance(message, Fact)])
    seen["cancelled trade"] += sum(bool(each.type == "trade" and each.cancelled) for each in sent)
    for definition in scenario.definitions:
        index = definition.id
        closes, notices = await archive.closes(index), await archive.notices(index)
        if not seen["restore"]:
            assert closes == streams.get(("index.closes", index), [])
            assert notices == streams.get(("index.notices", index), [])
        elif world.has_broker:  # which is asked what subscribers hold
            assert _figures(streams.get(("index.closes", index), [])) == _figures(closes), (
                "subscribers were left behind"
            )
        _check_revisions(closes, seen["restore"])
        _check_index(definition, book, world.end, await archive.head(index), closes, notices, seen["reload"])
        seen.update(close["status"] for close in closes)
        seen["restated"] += sum(close["revision"] > 0 for close in closes)
        seen["ticks"] += len(streams.get(("index.ticks", index), ()))
    if world.random.random() < 0.1:
        verdict = await verification.verify(archive, [each.id for each in scenario.definitions], lambda _: None)
        assert (verdict.differences, verdict.busy) == ([], [])
    return +seen
